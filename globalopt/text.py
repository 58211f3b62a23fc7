"""The former place of `tables.text`."""

from .tables.text import MEGABYTE, decode, read_text

__all__ = ["MEGABYTE", "decode", "read_text"]
