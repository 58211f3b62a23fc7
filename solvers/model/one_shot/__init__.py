"""Optimization that converges the state and the design together, and the nested methods to compare it with.

This SQP shares the refiners' BFGS matrix, linearized constraints, penalty rule, Armijo test and tests of stopping and
convergence. Its loop and line search are its own: a trial here is a linear solve on the worker, not a request for a
simulation. So it has no noise to allow for, can afford more trials, and must refuse those whose state would diverge.
"""
