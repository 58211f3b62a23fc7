"""Batch systems: their commands, job scripts, and the chain of jobs that `globalopt submit` starts."""
