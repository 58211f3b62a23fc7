"""Meshes around airfoils, and how they follow the shape."""
