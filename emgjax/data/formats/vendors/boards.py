"""What BrainFlow and Mindrove share: a board's fixed rate, and rows stamped by the computer."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from emgjax.data.formats import pauses
from emgjax.data.formats.table import CHANNEL, COUNTER, LABELS, OTHER, TIME, Column
from emgjax.data.formats.text.header import heading
from emgjax.data.formats.text.top import Top, number
from emgjax.data.options import DataOptions

_STAMPS_WITHIN = 0.1  # Of the board's rate. Packets arrive in bursts, and some never do.
_MOST_COLUMNS, _MOST_TITLES = 64, 8


def is_unix_time(values: np.ndarray) -> bool:
    """Whether these are seconds since 1970, of a date in this century."""
    return bool(np.all((values > 1e9) & (values < 4e9)))


def bare_numbers(top: Top) -> tuple[int, np.ndarray]:
    """Where a table of stamped rows starts whose columns have no names, and its whole rows.

    The index that pandas adds is left off. Any other file gives no columns.
    """
    for start in range(_MOST_TITLES):
        first = top.cells(start)[:_MOST_COLUMNS]
        if any(len(text) > 6 and is_unix_time(np.array(number(text) or 0)) for text in first):
            rows = (list(map(number, top.cells(n))) for n in range(start, len(top.lines)))
            whole = [row[_is_indexed(top, start) :] for row in rows if len(row) == len(first)]
            return start, np.array([row for row in whole if None not in row] or [[]], float)
        if sum(map(bool, first)) > 2 and "0" not in first[:2]:
            break
    return 0, np.zeros((0, 0))


def as_pandas_saved(columns: tuple[Column, ...], top: Top, start: int) -> tuple[Column, ...]:
    """With the index that pandas puts in front, and the numbers that it names channels by."""
    if "0" not in top.cells(start - 1)[:2]:
        return columns
    named = (replace(column, name=column.name or str(n)) for n, column in enumerate(columns))
    return *[heading("", role=OTHER)] * _is_indexed(top, start), *named


def _is_indexed(top: Top, start: int) -> bool:
    return top.cells(start - 1)[:2] == ["", "0"]


def on_board(
    width: int,
    channels: Collection[int],
    clock: int,
    stamps: np.ndarray | None,
    rates: Collection[float],
    options: DataOptions,
    counts: np.ndarray | None = None,
) -> tuple[tuple[Column, ...], float | None]:
    """The columns, with a marker after the `clock`, and the one of `rates` that fits the stamps.

    Where none fits, or the user has laid the columns out, the stamps give the rate as in any table.
    `counts` is the first column, if that is a packet counter.
    """
    if options.rate or options.channels:
        rates = [rate for rate in rates if rate == options.rate]
    elif stamps is not None:
        ticks = None if counts is None else pauses.advances(counts)
        measured = (len(stamps) - 1 if ticks is None else ticks.sum()) / (
            np.ptp(stamps) or math.inf
        )
        rates = [rate for rate in rates if math.isclose(rate, measured, rel_tol=_STAMPS_WITHIN)]
    rate = next(iter(rates), None)
    columns = [
        heading("", rate=rate, role=CHANNEL if p in channels else OTHER) for p in range(width)
    ]
    if counts is not None:
        columns[0] = heading("", rate=rate, role=COUNTER)
    columns[clock : clock + 2] = [
        heading("timestamp", rate=rate, role=TIME),
        heading("marker", rate=rate, role=LABELS),
    ]
    return tuple(columns[:width]), rate
