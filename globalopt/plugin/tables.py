"""For a plug-in that reads users' files: text, numbers and tables."""

from typing import TYPE_CHECKING

from ..lazy import import_on_use

if TYPE_CHECKING:
    from ..tables import workbook as workbook
    from ..tables.numbers import stands_for_number as stands_for_number
    from ..tables.points import NumericRow as NumericRow
    from ..tables.points import numeric_rows as numeric_rows
    from ..tables.sheet import Sheet as Sheet
    from ..tables.sheet import is_no_value as is_no_value
    from ..tables.sheet import read_sheet as read_sheet
    from ..tables.text import MEGABYTE as MEGABYTE
    from ..tables.text import decode as decode
    from ..tables.text import read_text as read_text

import_on_use(globals())
