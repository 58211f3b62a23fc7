"""Evaluations from elsewhere, which start a study without being simulated again."""
