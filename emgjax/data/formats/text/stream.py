"""A text table as it arrives, a row at a time."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from emgjax._common.errors import UserError
from emgjax.data.formats import channels, columns, vendors
from emgjax.data.formats.table import Column, Table
from emgjax.data.formats.text import cells as cell
from emgjax.data.formats.text import header, top
from emgjax.data.options import DataOptions

_SOURCE = "The input"


def stream_rows(
    lines: Iterable[str], options: DataOptions, names: tuple[str, ...] = ()
) -> Iterator[np.ndarray]:
    """Yields each row's channels as (channels,) float32, before the next line is asked for.

    Only a first row without a header waits for the next, which shows whether it was torn.
    A row of several samples yields each in turn.
    Blank lines and comments are passed over, and a row that cannot be read is all NaN. One row
    cannot show which column counts time, so unnamed columns need `options.time_column` or
    `options.channels`.
    """
    lines = (line.lstrip("\ufeff").rstrip("\r\n") for line in lines)
    if not (opening := _opening(lines, options)):
        return
    sent, heading, delimiter = opening
    if not any(column.name for column in heading.columns) and not heading.rewrite:
        torn, lines = _is_torn(sent[-1], lines, options)
        if torn:
            whole = stream_rows(lines, options, names)
            first_whole = next(whole)
            yield from np.full((options.samples_per_row, len(first_whole)), np.nan, np.float32)
            yield from chain([first_whole], whole)
            return
    rows = map(heading.rewrite or str, chain(sent[heading.start :], lines))
    first = next(rows)
    table = _first_row(heading, cell.split(first, delimiter))
    places = channels.choose_channels(table, channels.as_in_training(table, options, names)).places
    _require_rate(table, places[0], options)
    repeated, decimal = set(sent[: heading.start]), options.decimal
    for line in chain([first], rows):
        if not line.strip() or cell.is_comment(line) or line in repeated:
            continue
        cells = cell.split(line, delimiter)
        row = np.full(len(places), np.nan, np.float32)
        if len(cells) > max(places) and cell.used_width(cells) <= len(table.columns):
            texts = [cells[place] for place in places]
            decimal = decimal or next(filter(None, map(cell.marked_decimal, texts)), None)
            values = [cell.parse(text, decimal or ("," if "," in text else ".")) for text in texts]
            if all(isinstance(value, float) for value in values):
                with np.errstate(over="ignore"):
                    row[:] = values
                row[np.isinf(row)] = np.nan
        yield from row.reshape(options.samples_per_row, -1)


def _opening(
    lines: Iterator[str], options: DataOptions
) -> tuple[list[str], header.Header, str] | None:
    """Reads up to the first row. Returns the lines so far, what they state, and the delimiter."""
    kept: deque[str] = deque(maxlen=top.LINES)
    above = ["", ""]  # The last two lines with content: perhaps the names and their units.
    for line in lines:
        kept.append(line)
        if cell.is_blank(line) or cell.is_comment(line):
            continue
        sent, delimiter = list(kept), cell.best_delimiter([line], options.decimal)
        known = vendors.recognise(top.Top(sent, delimiter, options))
        if known and known.start < len(sent):
            return sent, known, known.delimiter or delimiter
        shape = _expected_shape(line, above, delimiter, options)
        if not known and header.starts_samples(line, above[-1], delimiter, shape):
            width = cell.used_width(cell.split(line, delimiter))
            return (
                sent,
                header.read_header(sent[:-1], delimiter, options.decimal or ".", width),
                delimiter,
            )
        above = [above[-1], line]
    return None


def _is_torn(first: str, lines: Iterator[str], options: DataOptions) -> tuple[bool, Iterator[str]]:
    """Whether the next two rows agree on another width, and the lines with those put back."""

    def width(line: str) -> int:
        return cell.used_width(cell.split(line, cell.best_delimiter([line], options.decimal)))

    rows = (line for line in lines if not (cell.is_blank(line) or cell.is_comment(line)))
    following = list(islice(rows, 1))
    if following and width(following[0]) != width(first):
        following += islice(rows, 1)
    torn = len(following) == 2 and width(following[0]) == width(following[1])
    return torn, chain(following, lines)


def _require_rate(table: Table, channel: int, options: DataOptions) -> None:
    rate = table.columns[channel].rate or table.rate
    if rate and options.rate and not math.isclose(rate, options.rate, rel_tol=0.005):
        raise UserError(
            f"{_SOURCE} states {rate:g} Hz, but the model takes {options.rate:g} Hz. "
            "Record at the same rate."
        )


def _expected_shape(
    line: str, above: list[str], delimiter: str, options: DataOptions
) -> header.RowShape:
    """With no later rows to go by, a word is expected only in the column of labels."""
    width, label = len(cell.split(line, delimiter)), options.label_column
    if isinstance(label, int):
        return header.RowShape(word_places=frozenset([label % width]))
    places = (
        place
        for names in (cell.split(other, delimiter) for other in above)
        for place, name in enumerate(names)
        if len(names) == width and (name == label or columns.names_labels(name))
    )
    return header.RowShape(word_places=frozenset(places))


def _first_row(heading: header.Header, cells: list[str]) -> Table:
    width = max(cell.used_width(cells), cell.used_width([c.name for c in heading.columns]))
    blanks = [*heading.columns, *[Column(np.empty(0))] * width][:width]
    # Only the kind of each cell matters here, and a gap in the first row is still a channel.
    values = [
        np.array([text], object) if text and not cell.is_number(text) else np.zeros(1)
        for text in cells + [""] * width
    ]
    filled = tuple(replace(c, values=v) for c, v in zip(blanks, values, strict=False))
    return Table(_SOURCE, filled, heading.rate)
