"""Runs jobs on a worker, in a supervised child process."""
