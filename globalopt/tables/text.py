"""Reads users' text files, however their editor saved them."""

import codecs
from pathlib import Path

from ..errors import InputError

MEGABYTE = 1_000_000

# UTF-32's marks start with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(data: bytes) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        head = data[:2000]
        # Unmarked UTF-16 shows as a zero beside nearly every letter.
        even, odd = head[::2].count(0), head[1::2].count(0)
        wide = abs(even - odd) > len(head) / 4
        encoding = ("utf-16-be" if even > odd else "utf-16-le") if wide else "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    # Old DOS tools end a file with Ctrl-Z.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")


def read_text(path: Path, what: str, limit: int = 10 * MEGABYTE) -> str:
    """The text of a file of at most `limit` bytes. `what` names its kind in errors: "study file"."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: this {what} does not exist.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read this {what}: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than {limit / MEGABYTE:g} MB, the limit for any {what}.")
    text = decode(data)
    if "\x00" in text:
        raise InputError(f"{path}: this {what} holds binary data, not text.")
    return text
