"""TOML as people type it: with fractions, typographic signs, and keys in any letter case."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeAlias

from hetjax.checks import InputError, brief
from hetjax.formats import text

#: What a config holds. Nothing is known of it until it is checked.
TomlValue: TypeAlias = Any
Section: TypeAlias = dict[str, TomlValue]

MOST_BYTES = 2**23
MOST_NESTING = 32

_TOKENS = re.compile(
    r"""(?P<kept> \#[^\n]*+
                | "{3} (?:\\.|(?!"{3})[^\\])*+ (?:"{3,5})?+ | " (?:\\.|[^"\\\n])*+ "?+
                | '{3} (?:(?!'{3}).)*+ (?:'{3,5})?+ | ' [^'\n]*+ '?+ )
      | [“”„] (?P<curly> [^“”„"\n]*+ ) [“”]
      | (?P<word> (?:[\w.+\-MINUS]++ (?:\ ?/\ ?)?+)++ )
      | (?P<space> [^\S\n] )
      | (?P<opening> [\[{] ) | (?P<closing> [\]}] )
    """.replace("MINUS", text.MINUS_SIGNS),
    re.VERBOSE | re.DOTALL,
)


def read(path: Path) -> Section:
    return parse(text.read_text(path, most=MOST_BYTES))


def parse(source: str) -> Section:
    source = _standardised(source)
    try:
        return tomllib.loads(source)
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}.") from None


def lower_keys(section: Section) -> Section:
    """Put a section's keys in lower case. Do not use it on keys that are labels."""
    lowered: Section = {}
    for key, value in section.items():
        if (plain := key.strip().lower()) in lowered:
            raise InputError(f"{brief(plain)} is given twice, in different letter case; drop one.")
        lowered[plain] = value
    return lowered


def _standardised(source: str) -> str:
    """Rewrite, outside strings and comments, what TOML would refuse though its meaning is plain."""
    depth = 0

    def rewrite(match: re.Match[str]) -> str:
        nonlocal depth
        kind, token = match.lastgroup, match[0]
        depth += (kind == "opening") - (kind == "closing")
        if depth > MOST_NESTING or (kind == "word" and token.count(".") > MOST_NESTING):
            raise InputError(f"is nested more than {MOST_NESTING} deep, which no config needs.")
        if kind == "curly":
            return f'"{match["curly"]}"'
        if kind == "word":
            return _word(token)
        return " " if kind == "space" else token

    return _TOKENS.sub(rewrite, source)


def _word(word: str) -> str:
    if word.lower() in ("true", "false"):
        return word.lower()
    unusual = "/" in word or not word.isascii() or re.search(r"^[-+]?\.|\.$", word)
    number = text.to_number(word) if unusual else None
    return word if number is None else repr(number)
