"""globalopt against other optimizers, at equal numbers of evaluations: `python -m benchmarks.peers`."""
