"""Viscous flow: the Reynolds-averaged Navier-Stokes equations, and laminar flow."""
