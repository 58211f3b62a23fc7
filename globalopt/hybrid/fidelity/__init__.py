"""Searches with cheaper stand-ins beside the true simulation."""
