"""Excel workbooks, through openpyxl. Formulas count by the values last saved, and never run."""

import dataclasses
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import limits
from hetjax.formats.options import Options, option
from hetjax.formats.sheets import cells
from hetjax.formats.sheets.sheet import Row, Sheet, filled, trimmed

_MOST_MEMBERS = 1000
_FORMULA = re.compile(rb"[<:]f[\s/>]")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read(data: bytes, options: Options) -> Sheet:
    if data.startswith(_OLD_EXCEL):
        raise InputError("is encrypted, or in Excel's old format; save it as a plain .xlsx.")
    try:
        _check_size(data)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            saved = _worksheets(data, options, data_only=True)
            sheet = _chosen(saved, options)
            if not _may_have_formulas(data):
                return sheet
            written = _worksheets(data, options, data_only=False)
            return dataclasses.replace(sheet, doubts=_uncomputed(saved, written))
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets nearly every kind of error through from a damaged file
        raise InputError("is damaged, or of an unknown kind; save it again as .xlsx.") from None


def _check_size(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    # zipfile never gives more of a deflated member than its stated size.
    if any(x.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for x in members):
        raise zipfile.BadZipFile
    if len(members) > _MOST_MEMBERS or sum(x.file_size for x in members) > limits.MOST_UNPACKED:
        raise InputError(
            f"unpacks to more than the limit of {limits.MOST_UNPACKED // 2**20} MiB or "
            f"{_MOST_MEMBERS:,} parts; save the table as CSV."
        )


def _worksheets(data: bytes, options: Options, data_only: bool) -> list[Any]:
    """Return the sheet that is named, or else the visible ones."""
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False
    )
    for worksheet in book.worksheets:
        worksheet.reset_dimensions()  # the size that a sheet states may be wrong, and huge
    if options.sheet is None:
        return [x for x in book.worksheets if x.sheet_state == "visible"]
    return [book[checks.one_of("sheet", options.sheet, [x.title for x in book.worksheets])]]


def _may_have_formulas(data: bytes) -> bool:
    """Look at the raw XML, since openpyxl must parse a workbook again to show its formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return any(_FORMULA.search(archive.read(name)) for name in archive.namelist())


def _uncomputed(saved: list[Any], written: list[Any]) -> list[str]:
    """Return a doubt if a formula was never computed. Programs then save no value for it, or 0."""
    values = [
        (f"{cell.parent.title}!{cell.coordinate}", value)
        for value, cell in zip(_cells(saved), _cells(written), strict=True)
        if cell.data_type == "f"
    ]
    remedy = "open the workbook in a spreadsheet program, and save it."
    for where, cell in values:
        if cell.value is None and cell.data_type == "n":  # an empty text has another type
            return [f"the formula in {where} has no saved value, and was read as empty; {remedy}"]
    if values and all(cell.value == 0 for _, cell in values):
        first = values[0][0]
        return [f"every formula, as in {first}, has the saved value 0. If that is wrong, {remedy}"]
    return []


def _cells(worksheets: list[Any]) -> Iterator[Any]:
    return (cell for worksheet in worksheets for row in worksheet.iter_rows() for cell in row)


def _chosen(worksheets: list[Any], options: Options) -> Sheet:
    """Read the only sheet that has payoffs."""
    reader = _Reader(options.decimal or ".")
    sheets = {x.title: list(reader.rows(x)) for x in worksheets}
    if len(sheets) > 1:
        sheets = {name: rows for name, rows in sheets.items() if _has_payoffs(rows)}
    if len(sheets) > 1:
        raise InputError(
            f"has numbers on the sheets {brief(list(sheets))}; name one, as in "
            f"{option('sheet', next(iter(sheets)))}."
        )
    rows = next(iter(sheets.values()), [])
    width = max((len(row.cells) for row in rows), default=0)
    limits.check_size("the sheet", sum(bool(row.cells) for row in rows), width // 2)
    padded = (
        x._replace(cells=x.cells + [""] * (width - len(x.cells))) if x.cells else x for x in rows
    )
    return Sheet(trimmed(padded), reader.mark if reader.has_fractions else options.decimal)


def _has_payoffs(rows: list[Row]) -> bool:
    return any(cells.is_value_or_pair(x) for row in rows for x in row.cells)


class _Reader:
    """Spells cells as a CSV file would, and counts them across the sheets."""

    def __init__(self, mark: str) -> None:
        self.mark, self.has_fractions, self._lines, self._cells = mark, False, 0, 0

    def rows(self, worksheet: Any) -> Iterator[Row]:
        for line, row in enumerate(worksheet.iter_rows(), 1):
            self._lines, self._cells = self._lines + 1, self._cells + len(row)
            limits.check_rows(self._lines)
            limits.check_size("the sheet", self._cells)
            yield Row(line, filled([self._text(cell) for cell in row]))

    def _text(self, cell: Any) -> str:
        value = cell.value
        if type(value) not in (int, float):
            return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()
        # A percent sign in quotes is only printed, and does not scale the number.
        is_percent = "%" in cell.number_format.replace('"%"', "").replace("\\%", "")
        value = cells.shifted(value, 2) if is_percent else value
        self.has_fractions |= value % 1 != 0
        return cells.spelt(value, self.mark) + ("%" if is_percent else "")
