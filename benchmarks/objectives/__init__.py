"""Pareto searches at small budgets, against their peers."""
