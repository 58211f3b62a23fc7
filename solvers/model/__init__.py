"""The state-model interface, its derivatives, and the simulations and one-shot methods built on it."""
