"""Optimization that converges the state and the design together, and the nested methods to compare it with."""
