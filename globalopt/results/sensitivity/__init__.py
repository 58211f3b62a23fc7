"""Derivatives and multipliers at a design, with their uncertainties, from the evaluations that a study has."""
