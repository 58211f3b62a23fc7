"""Triangle meshes around airfoils, and how they follow the shape."""
