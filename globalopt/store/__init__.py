"""The SQLite file that holds every evaluation of a study."""
