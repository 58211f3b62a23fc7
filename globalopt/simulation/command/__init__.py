"""Outside programs as simulations."""
