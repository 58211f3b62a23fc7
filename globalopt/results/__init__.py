"""Evaluations, how they are scored, and what a study has found."""
