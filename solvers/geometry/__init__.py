"""Airfoil outlines, their files and their shape variables. Nothing here loads JAX."""
