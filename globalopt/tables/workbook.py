"""The sheets of an Excel workbook, as rows of text."""

import warnings
import zipfile
from itertools import islice
from pathlib import Path

from ..errors import InputError
from .numbers import EITHER_WAY
from .text import MEGABYTE

SUFFIXES = (".xlsx", ".xlsm")


def read_workbook(path: Path, limit: int, max_rows: int) -> dict[str, list[tuple[int, list[str]]]]:
    """By sheet, the rows that are not blank, with their numbers. A formula gives its last saved value."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles and charts
            if sum(each.file_size for each in zipfile.ZipFile(file).infolist()) > limit:
                raise ValueError(f"unpacked, it is larger than the limit of {limit // MEGABYTE} MB")
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs state too few rows
                rows = enumerate(([*map(_text, row)] for row in islice(sheet.values, max_rows)), 1)
                sheets[sheet.title] = [(line, cells) for line, cells in rows if any(cells)]
            return sheets
    except Exception as error:  # a damaged file fails in the zip, XML or workbook layer, each in its own way
        raise InputError(
            f"{path}: cannot read this workbook: {error}. Save it again as .xlsx with no password, or as CSV."
        ) from None


def _text(cell: object) -> str:
    text = "" if cell is None else str(cell).strip()
    return f"{text}0" if isinstance(cell, float) and EITHER_WAY.fullmatch(text) else text  # not thousands
