"""Solid mechanics as state models."""
