"""Simulates known designs again, to notice a changed model or an outage."""
