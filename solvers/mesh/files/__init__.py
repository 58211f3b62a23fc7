"""Readers of mesh files."""

from .formats import read_mesh

__all__ = ["read_mesh"]
