"""The store's file: its tables and rows, opening it, and its migrations."""
