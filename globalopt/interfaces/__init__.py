"""Other ways into a study from Python: `minimize`, ask and tell, and `check`."""
