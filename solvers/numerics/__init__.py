"""Newton's method, sparse Jacobians and linear solvers, for any number of unknowns a node."""
