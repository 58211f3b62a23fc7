"""Mesh files, read and written."""

from .formats import read_mesh
from .writing import write_su2, write_vtk

__all__ = ["read_mesh", "write_su2", "write_vtk"]
