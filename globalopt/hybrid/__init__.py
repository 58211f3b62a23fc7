"""Methods that combine a search with refiners. No other package imports both."""
