"""Cheap models of a response, fitted to the evaluations so far."""
