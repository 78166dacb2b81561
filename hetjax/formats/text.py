"""The one place where bytes become text, and text becomes numbers."""

import codecs
import math
import re
import warnings
from fractions import Fraction
from pathlib import Path

from hetjax.checks import InputError, brief
from hetjax.formats.limits import MOST_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
#: What word processors and the web put in place of a minus sign.
MINUS_SIGNS = "−–‒‐‑﹣－"
_AS_ASCII = str.maketrans(MINUS_SIGNS + "⁄", "-" * len(MINUS_SIGNS) + "/")
_DECIMAL = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]{1,3}+)?+"
_NUMBER = re.compile(rf"({_DECIMAL})(?: ?/ ?({_DECIMAL}))?")
_LONGEST_NUMBER = 1000


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            # The size is asked first, and the read bounded too, since a pipe has no size.
            size = path.stat().st_size
            data = b"" if (oversized := size > most) else file.read((size or most) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)}).") from None
    if oversized or len(data) > most:
        raise InputError(f"is larger than the limit of {most // 2**20} MiB for this kind of file.")
    return data


def read_text(path: Path, encoding: str | None = None, most: int = MOST_BYTES) -> str:
    """Return a file's text, with "\\n" for every kind of line end."""
    data = read_bytes(path, most)
    try:
        text = data.decode(encoding or _encoding(data, path))
    except (UnicodeError, LookupError) as error:
        raise InputError(f"cannot be decoded ({error}); save it as UTF-8 text.") from None
    if "\0" in text:
        raise InputError("is not a text file; save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def to_number(word: str) -> float | None:
    """Read a finite decimal or fraction, correctly rounded; None if the word is neither."""
    word = word.strip() if word.isascii() else word.strip().translate(_AS_ASCII)
    if len(word) > _LONGEST_NUMBER or not (match := _NUMBER.fullmatch(word)):
        return None
    try:
        value = float(Fraction(match[1]) / Fraction(match[2]) if match[2] else match[1])
    except (ZeroDivisionError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def not_a_number(word: str, where: str) -> InputError:
    found = f"{brief(word)} is not a finite number" if word.strip() else "the cell is empty"
    return InputError(f"{where}: {found}; write a number such as 3, -0.25, 1e-3 or 1/3.")


def _encoding(data: bytes, path: Path) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        # Digits are the same in every code page, so only labels can come out wrong.
        warnings.warn(
            f"{path.name} is not Unicode, and was read as Windows-1252; "
            "if its labels look wrong, save it as UTF-8.",
            stacklevel=2,
        )
        return "cp1252" if not set(data) & set(b"\x81\x8d\x8f\x90\x9d") else "latin-1"
    return "utf-8"
