"""The lines above a table's samples: where they end, and the names, units and rate they give.

This is the guess for a table that no module of `vendors` knows.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emgjax.data.formats.table import Column
from emgjax.data.formats.text import cells as cell

_UNIT = re.compile(
    r"[(\[]?\s*([muµμnk]?(v|s|volts?|sec|seconds?|n|t)|(micro|milli)\w+|g|hz|%|-|a\.?u\.?|counts?"
    r"|adc|lsb|mm|n\.?m+|(deg|rad|°|m)(/s.{0,2})?)\s*[)\]]?",
    re.IGNORECASE,
)
# A bare "rate" or "frequency" must open its line, or a filter's or the heart's would count.
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\bfs|^\W*(?:s?rate|frequency))"
    r"(?:\W|_)*(?P<before>k?hz)?\W*(?P<number>\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)\W*(?P<after>khz)?",
    re.IGNORECASE,
)
_CHANNEL_COUNT = re.compile(
    r"^\W*(?:(?:(?:number|num|no|nr)[ _.]*(?:of)?|n)?[ _]?(?:emg[ _])?channels|channel[ _]?count)"
    r"\W+(\d{1,4})\W*$",
    re.IGNORECASE,
)


class RowShape(NamedTuple):
    """What a table's rows of samples look like. The default suits any table."""

    width: int = 0
    word_places: frozenset[int] = frozenset()
    fractional: bool = False


@dataclass(frozen=True)
class Header:
    """What is known of a table before its samples are read.

    Attributes:
        start: the line of the first row of samples, counted from 0.
        columns: without values. Rows may have more.
        rate: if one is stated for all columns. Likewise the number of `channels`.
        ends_at: how a line starts that opens a further table, which is not read.
        rewrite: turns a line into a plain row, whose separator is `delimiter`.
        markers: the seconds and the text of each.
    """

    start: int
    columns: tuple[Column, ...]
    rate: float | None = None
    channels: int | None = None
    notes: tuple[str, ...] = ()
    ends_at: tuple[str, ...] = ()
    rewrite: Callable[[str], str] | None = None
    delimiter: str | None = None
    markers: tuple[tuple[float, str], ...] = ()


def heading(
    name: str, unit: str = "", sensor: str = "", rate: float | None = None, role: str | None = None
) -> Column:
    """A column that has no values yet."""
    return Column(np.empty(0), name, unit.strip("()[] "), sensor, rate, role=role)


def starts_samples(line: str, above: str, delimiter: str, shape: RowShape) -> bool:
    """Whether `line` is the first row of samples, given the last line `above` that had content."""
    cells = cell.split(line, delimiter)
    numbers = [text for text in cells if cell.is_number(text)]
    if not numbers:
        return False
    words = {place for place, text in enumerate(cells) if cell.is_word(text)}
    strays = words - shape.word_places
    if _count_columns(numbers) and not _is_names(cell.split(above, delimiter), len(cells)):
        from_zero = numbers[0] == "0" and (len(numbers) > 3 or not cells[0])
        if strays or (len(numbers) > 1 and shape.fractional) or from_zero:
            return False
    if not strays:
        return not words or len(cells) >= shape.width
    opens_with_number = cell.is_number(cells[0]) and (delimiter != " " or shape.width > 1)
    enough = len(numbers) + opens_with_number > len(strays)
    return enough and cell.used_width(cells) >= shape.width


def read_header(lines: list[str], delimiter: str, decimal: str, width: int) -> Header:
    """Reads the lines above the samples, for a table whose rows have `width` cells."""
    start, lines = len(lines), [line for line in lines if not cell.is_blank(line)]
    columns, notes = _named_columns(lines, delimiter, width)
    rates = set()
    for match in (match for line in lines for match in _RATE.finditer(line)):
        value = cell.parse(match["number"], cell.marked_decimal(match["number"]) or decimal)
        kilo = "k" in f"{match['before']}{match['after']}".lower()
        if isinstance(value, float):
            # No EMG is sampled at 2.000 Hz, so that mark groups thousands.
            grouped = value < 10 and re.fullmatch(r"\d[.,]\d{3}", match["number"])
            rates.add(value * 1000 if kilo or grouped else value)
    stated = [rate for rate in rates if rate and np.isfinite(rate)]
    counts = [int(found[1]) for line in lines if (found := _CHANNEL_COUNT.match(line[:200]))]
    return Header(
        start,
        tuple(columns),
        stated[0] if len(stated) == 1 else None,
        counts[0] if len(counts) == 1 else None,
        tuple(notes),
    )


def _count_columns(numbers: list[str]) -> bool:
    """Whether they run 0, 1, 2... or 1, 2, 3..., as the names of unnamed columns do."""
    return any(numbers == [str(first + n) for n in range(len(numbers))] for first in (0, 1))


def _is_names(cells: list[str], width: int) -> bool:
    words = sum(map(cell.is_word, cells))
    return len(cells) >= width and 2 * words > width


def _named_columns(lines: list[str], delimiter: str, width: int) -> tuple[list[Column], list[str]]:
    rows = [cell.split(line, delimiter) for line in lines if not cell.is_comment(line)]
    units: list[str] = []
    if rows and _is_units(rows[-1]) and (len(rows) > 1 or len(set(rows[-1])) < len(rows[-1])):
        units = rows.pop()
    names, notes = [""] * len(units), []
    if rows and len(rows[-1]) >= width and 2 * sum(map(bool, rows[-1])) > width:
        names = rows.pop()
        if not any(map(cell.is_word, names)):
            notes.append("The first row only numbers the columns, and was taken as their names.")
    elif commented := _commented_names(lines, delimiter, width):
        names = commented
    elif rows and delimiter != " " and sum(map(bool, rows[-1])) > 1:
        notes.append(
            f"The line above the samples has {cell.used_width(rows[-1])} cells for {width} "
            "columns, so it was taken as a title and not as their names."
        )
    units += [""] * len(names)
    columns = [heading(name, unit) for name, unit in zip(names, units, strict=False)]
    if len(names) > 1 and not names[0] and all(names[1:width]):
        columns[0] = replace(columns[0], auxiliary=True)  # The index, as pandas and R write it.
    return columns, notes


def _is_units(cells: list[str]) -> bool:
    filled = [text for text in cells if text]
    return 2 * sum(bool(_UNIT.fullmatch(text)) for text in filled) > len(filled)


def _commented_names(lines: list[str], delimiter: str, width: int) -> list[str]:
    """The names in a last comment such as NumPy's `# time,ch1,ch2`, which prose rarely mimics."""
    if not lines or not cell.is_comment(lines[-1]):
        return []
    names = cell.split(lines[-1].strip().lstrip("#%/ "), delimiter)
    if names[0] == "" and lines[-1].startswith("#"):
        names[0] = "#"
    prose = delimiter == " " and not re.search(r"[^\W\d]\d|^\W*(time|t)\b", lines[-1])
    return names if cell.used_width(names) == width > 1 and not prose else []
