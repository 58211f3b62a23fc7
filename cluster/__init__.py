"""Backends for Dask and MPI."""
