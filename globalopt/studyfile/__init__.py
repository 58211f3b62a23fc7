"""Study files: TOML in, a problem and its run settings out."""
