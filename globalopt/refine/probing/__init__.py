"""Evaluations around one point that measure its slopes and its noise."""
