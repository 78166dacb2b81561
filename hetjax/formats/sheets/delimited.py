"""Sheets saved as text: which character separates their cells, and the cells."""

import contextlib
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator

from hetjax.checks import InputError
from hetjax.formats import limits
from hetjax.formats.options import Options
from hetjax.formats.sheets import cells, markdown
from hetjax.formats.sheets.sheet import Row, Sheet, filled, trimmed

_SEPARATORS = ";\t|,"
_QUOTED = re.compile(r'"[^"]*+"')
_SPACED_DECIMAL_COMMAS = re.compile(
    r"\s*+(?:[-+−]?+\d++(?:,\d++)?+\s++)++[-+−]?+\d++(?:,\d++)?+\s*+"
)
_LINES_SAMPLED, _CHARACTERS_SAMPLED = 200, 2**20
_MOST_TITLES = 20
_MOST_FIELDS = 5  # of a pair between spaces: ( 4 , 4 )


def read(source: str, options: Options, is_markdown: bool = False) -> Sheet:
    limits.check_rows(source.count("\n"))
    source = unicodedata.normalize("NFC", source)  # so that labels that look alike are alike
    if is_markdown:
        source = markdown.without_prose(source, options)
    declared = re.match(r'"?sep=([^\w\n"])"?[^\w\n]*+\n', source, re.IGNORECASE)
    if declared:
        separator = declared[1]
    else:
        separator = "|" if is_markdown or markdown.has_underline(source) else _separator(source)
    limits.check_size("the sheet", source.count(separator) // 2)
    rows = itertools.islice(_rows(source, separator), 1 if declared else 0, None)
    if separator != "|":
        return Sheet(trimmed(rows), options.decimal, separator)
    sheet = Sheet(trimmed(markdown.without_underlines(rows)), options.decimal, separator)
    return markdown.without_emphasis(sheet, options, also_in_labels=is_markdown)


def _separator(source: str) -> str:
    """Return the commonest separator, unless another clearly makes the better sheet."""
    commonest = _commonest(source)
    body, _, last = source.rstrip(f"{_SEPARATORS} \n").rpartition("\n")
    above = [x for x in body[:_CHARACTERS_SAMPLED].split("\n", _MOST_TITLES)[:_MOST_TITLES] if x]

    def merit(separator: str) -> tuple[bool, bool]:
        end = _split(last[:_CHARACTERS_SAMPLED], separator)
        # Prose has spaces, also after its commas, and a title must not pass for a header.
        heads = above
        if separator != commonest:
            heads = [x for x in above if separator != " " and (", " not in x or ", " in last)]
        return any(_heads(_split(x, separator), end) for x in heads), _is_payoffs(end)

    return max(dict.fromkeys([commonest, *_SEPARATORS, " "]), key=merit)


def _commonest(source: str) -> str:
    """Return the first separator that most lines have outside quotes; a space if there is none."""
    unquoted = io.StringIO(_QUOTED.sub("x", source[:_CHARACTERS_SAMPLED]))
    lines = list(itertools.islice(filter(None, map(str.strip, unquoted)), _LINES_SAMPLED))
    # A tab or space beside another separator is only padding.
    lines = [re.sub(r"(?<!\s)\s++(?=[,;])|(?<=[,;])\s++", "", line) for line in lines]
    if lines and _SPACED_DECIMAL_COMMAS.fullmatch(lines[-1]) and not any("\t" in x for x in lines):
        return " "
    for separator in _SEPARATORS:
        found = [separator in line for line in lines]
        if any(found) and (2 * sum(found) > len(found) or found[-1]):
            return separator
    if "\t" in source and " " not in source:
        return "\t"
    untitled = lines[1:] if lines and lines[0][0].isalpha() else lines
    return next((mark for mark in _SEPARATORS if any(mark in line for line in untitled)), " ")


def _split(line: str, separator: str) -> list[str]:
    with contextlib.suppress(InputError):
        if row := next(markdown.without_underlines(_rows(line, separator)), None):
            return filled(row.cells)
    return []


def _heads(names: list[str], end: list[str]) -> bool:
    """Tell whether `names` can be the header of a sheet whose last line is `end`."""
    has_payoffs = any(map(cells.is_value, end)) or all(map(cells.is_pair, end))
    return len(names) == len(end) > 1 and not any(map(cells.is_value, names)) and has_payoffs


def _is_payoffs(line: list[str]) -> bool:
    """Tell whether a line is all numbers or all pairs, after a first cell that may be a label."""
    rest = list(filter(None, line[1:]))
    return bool(rest) and any(all(map(kind, rest)) for kind in (cells.is_value, cells.is_pair))


def _rows(source: str, separator: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(source)
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    elif separator != "\t":
        # The csv module takes no space between a closing quote and the separator.
        lines = (re.sub(rf'"[^\S\n]++(?={re.escape(separator)}|$)', '"', line) for line in lines)
    may_split_pairs = (separator == " " and "," in source) or any(x in source for x in "([{")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ", strict=True)
    try:
        for fields in reader:
            texts = [field.strip().strip("\u200b\ufeff") for field in fields]
            yield Row(reader.line_num, _rejoined(texts, separator) if may_split_pairs else texts)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes.") from None


def _rejoined(fields: list[str], separator: str) -> list[str]:
    """Mend the pairs that the separator ran through, as in `[4,4],[0,6]` or `4, 4  0, 6`."""
    texts, start = [], 0
    while start < len(fields):
        first, end = fields[start], start + 1
        if first.startswith(("(", "[", "{")) or (separator == " " and first.endswith(",")):
            ends = range(end, min(start + _MOST_FIELDS, len(fields)) + 1)
            end = next((i for i in ends if cells.is_pair(separator.join(fields[start:i]))), end)
        texts.append(separator.join(fields[start:end]))
        start = end
    return texts
