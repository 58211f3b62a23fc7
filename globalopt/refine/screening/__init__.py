"""The refiner for many variables without gradients: it finds those that matter, and moves only them."""
