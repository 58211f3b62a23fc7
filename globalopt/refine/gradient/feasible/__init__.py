"""Feasible-direction methods, whose iterates keep the inequalities."""
