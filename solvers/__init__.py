"""Geometry, meshes, flow models and their adjoints. Importing this package does not load JAX."""
