"""Sampling plans on the unit box."""

from .latin import latin_hypercube

__all__ = ["latin_hypercube"]
