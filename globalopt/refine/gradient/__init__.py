"""The gradient methods, each a choice of step within `refine.descent`."""
