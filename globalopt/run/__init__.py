"""Runs a study: the loop, the jobs that it dispatches, and the checks on the simulation."""
