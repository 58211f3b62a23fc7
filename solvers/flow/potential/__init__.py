"""Compressible full-potential flow around an airfoil."""
