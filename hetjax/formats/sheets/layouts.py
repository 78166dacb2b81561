"""Recognising a sheet's layout. If two layouts fit, there is an error or a warning."""

from hetjax.checks import InputError
from hetjax.formats.options import Options, option
from hetjax.formats.sheets import blocks, long, matrix, pairs, states, units, win_rates
from hetjax.formats.sheets.reading import Fit, Reading, Strength
from hetjax.formats.sheets.sheet import Sheet

#: The layouts that are not one plain matrix. Each is tried before those that would also fit it.
_OTHERS = {"states": states, "long": long, "pairs": pairs, "blocks": blocks, "win_rates": win_rates}


def read(sheet: Sheet, options: Options) -> Reading:
    sheet = units.dropped(sheet, options)
    try:
        reading = _recognise(sheet, options)
    except InputError as error:
        if not sheet.doubts:
            raise
        raise InputError(f"{error} Also, {sheet.doubts[0]}") from None
    return reading._replace(doubts=[*sheet.doubts, *reading.doubts])


def _recognise(sheet: Sheet, options: Options) -> Reading:
    if options.layout:
        return _read_as(options.layout, sheet, options)
    doubts = []
    for name, layout in _OTHERS.items():
        if (fit := layout.fit(sheet, options)) is None:
            continue
        if fit.strength is Strength.SURE:
            return _read_as(name, sheet, options)
        if fit.strength is Strength.EVEN:
            raise InputError(f"is ambiguous. {_choice(name, fit)}")
        doubts.append(f"the table was read as one matrix, but is ambiguous. {_choice(name, fit)}")
    reading = _read_as("matrix", sheet, options)
    return reading._replace(doubts=[*doubts, *reading.doubts])


def _read_as(name: str, sheet: Sheet, options: Options) -> Reading:
    return _OTHERS.get(name, matrix).read(sheet, options)._replace(layout=name)


def _choice(name: str, fit: Fit) -> str:
    return (
        f"If {fit.as_this}, give {option('layout', name)}. "
        f"If {fit.as_matrix}, give {option('layout', 'matrix')}."
    )
