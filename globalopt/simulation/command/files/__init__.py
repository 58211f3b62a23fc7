"""The files that a program is given, and those that it writes."""
