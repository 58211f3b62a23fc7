"""Inverse design on Poisson's equation: a nozzle, and the domain of a diffusion problem."""
