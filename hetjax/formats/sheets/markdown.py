"""Sheets in Markdown: the line under a header, emphasis in cells, and the prose around them."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator

from hetjax.checks import InputError
from hetjax.formats.options import Options, option
from hetjax.formats.sheets import cells
from hetjax.formats.sheets.sheet import Row, Sheet

_UNDERLINE = re.compile(r"(?::?+-++:?+)?+")
_EMPHASIS = re.compile(r"(?<![\w*])(\*{1,3}+|_{1,3}+|`|\$)([^*_`$]++)\1(?![\w*])")
_CHARACTERS_SAMPLED = 2**16
_EMPHASIS_SIGNS = re.compile(r"[*_`$]")


def without_prose(source: str, options: Options) -> str:
    """Blank out all but a page's sheets of numbers. The lines keep their numbers."""
    lines = [line.lstrip("> \t") for line in source.split("\n")]
    kept, starts, title = [""] * len(lines), [], None
    for has_bar, numbers in itertools.groupby(range(len(lines)), lambda i: "|" in lines[i]):
        span = list(numbers)
        if not has_bar:
            title = next((i for i in reversed(span) if lines[i]), None)
        elif _is_sheet_of_numbers([lines[i] for i in span]):
            starts.append(span[0] + 1)
            kept[span[0] : span[-1] + 1] = [_between_bars(lines[i]) for i in span]
            if title is not None and options.layout == "blocks":  # it may name the agent
                kept[title] = lines[title].strip('#*_:" ')
    if not starts:
        raise InputError("has no table of numbers; write each row between bars, as in | 3 | -1 |.")
    if len(starts) > 1 and options.layout != "blocks":
        raise InputError(
            f"has tables of numbers at lines {starts[0]} and {starts[1]}. If they are the two "
            f"agents' payoffs, give {option('layout', 'blocks')}; if not, keep one in the file."
        )
    return "\n".join(kept)


def has_underline(source: str) -> bool:
    """Tell whether a text has a line such as `|---|---|` near its start."""
    lines = source[:_CHARACTERS_SAMPLED].split("\n")[:-1]
    return any("|" in x and _is_underline([cell.strip() for cell in x.split("|")]) for x in lines)


def without_underlines(rows: Iterable[Row]) -> Iterator[Row]:
    """Drop the lines such as `|---|---|`, and flag a sheet's first row if it is underlined."""
    held, is_first, follows_row = None, False, False
    for row in rows:
        is_underline = _is_underline(row.cells)
        if held:
            yield held._replace(is_underlined=is_underline and is_first)
        held, is_first = None if is_underline else row, not follows_row
        follows_row = len(row.cells) > 1
    if held:
        yield held


def without_emphasis(sheet: Sheet, options: Options, also_in_labels: bool) -> Sheet:
    """Read `**4**` as 4. Where all of a header or a first column is bold, it stays labels."""
    firsts = [row.cells[0] for row in sheet.rows if not row.is_underlined and any(row.cells[1:])]
    is_bold = len(firsts) > 1 and all(map(_is_bold_number, firsts))
    are_pairs = is_bold and all(map(_is_only_pair, (firsts[-1], sheet.rows[-1].cells[-1])))
    are_labels = is_bold and not are_pairs and options.row_labels is not False

    def plain(row: Row) -> Row:
        if row.is_underlined and all(map(_is_bold_number, filter(None, row.cells))):
            return row
        texts = [_plain(x) if also_in_labels or _is_bold_number(x) else x for x in row.cells]
        return row._replace(cells=row.cells[:1] + texts[1:] if are_labels else texts)

    doubts = list(sheet.doubts)
    has_corner = any(row.is_underlined and not row.cells[0] for row in sheet.rows)
    if are_labels and options.row_labels is None and not has_corner:
        doubts.append(
            "the bold numbers in the first column were read as labels. If they are payoffs, give "
            f"{option('row_labels', False)}; if not, {option('row_labels', True)}."
        )
    return dataclasses.replace(sheet, rows=list(map(plain, sheet.rows)), doubts=doubts)


def _is_underline(texts: list[str]) -> bool:
    return any(texts) and all(map(_UNDERLINE.fullmatch, texts))


def _is_sheet_of_numbers(lines: list[str]) -> bool:
    texts = (_plain(cell.strip()) for line in lines for cell in line.split("|"))
    return len(lines) > 1 and any(map(cells.is_value_or_pair, texts))


def _between_bars(line: str) -> str:
    return line.rstrip().removeprefix("|").removesuffix("|")


def _plain(cell: str) -> str:
    if not _EMPHASIS_SIGNS.search(cell):
        return cell
    return _EMPHASIS.sub(r"\2", _EMPHASIS.sub(r"\2", cell)).strip()  # twice, for **`4`**


def _is_bold_number(cell: str) -> bool:
    return (plain := _plain(cell)) != cell and cells.is_value_or_pair(plain)


def _is_only_pair(cell: str) -> bool:
    return cells.is_pair(plain := _plain(cell)) and not cells.is_number(plain)
