"""Local refiners."""
