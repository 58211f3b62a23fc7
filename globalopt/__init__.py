"""Parallel global and local optimization of designs that are expensive to simulate."""
