"""The searches for several objectives."""
