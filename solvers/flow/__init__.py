"""Flow around an airfoil: what all flow models share, and a folder for each."""
