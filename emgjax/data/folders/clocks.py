"""The sampling rate, and any jumps, that a table's time column or packet counter shows."""

import math
import re
from typing import NamedTuple

import numpy as np

from emgjax.data.formats import columns, pauses
from emgjax.data.formats.table import COUNTER, TIME, Column, Table
from emgjax.data.options import DataOptions

_UNITS = {
    1.0: r"\b(s|secs?|seconds?)\b",
    1e3: r"\b(ms|msec|millis|milliseconds?)\b",
    1e6: r"\b([uµμ]s|micros|microseconds?)\b",
    1e9: r"\b(ns|nanoseconds?)\b",
}
# Narrower than the factor between two units, so at most one unit gives a rate inside it.
_PLAUSIBLE_HZ = (25, 24_000)
_INDEX = re.compile(r"unnamed: 0|index|idx|id|row", re.IGNORECASE)
_LONGEST_JITTER = 20  # Steps.
_TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")


class Rate(NamedTuple):
    """Samples per second, and the fraction by which another measure of it may differ.

    `usual` is the rate of the commonest step, where skipped stamps pull the mean below it.
    """

    hz: float
    tolerance: float = 0.005
    usual: float | None = None

    def agrees(self, hz: float) -> bool:
        """Whether `hz` is the same rate."""
        at_usual = self.usual is not None and math.isclose(self.usual, hz, rel_tol=0.005)
        return at_usual or math.isclose(self.hz, hz, rel_tol=self.tolerance)


class Clock(NamedTuple):
    """What a time column shows.

    Attributes:
        rate: None if the column may as well count samples.
        regular: its steps are even, so a long one is missing samples and not a late packet.
        ticks: (rows - 1,) the length of each step, in rows.
        jumps: the steps that go back, or that are too long to be jitter.
        notes: the unit, if it had to be inferred.
        name: for messages.
    """

    rate: Rate | None
    regular: bool
    ticks: np.ndarray
    jumps: np.ndarray
    notes: tuple[str, ...]
    name: str = "time column"


def time_places(table: Table, channels: list[int], options: DataOptions) -> list[int | None]:
    """Each channel's time column: the first, unless signals come with one each, as from Delsys."""
    if (key := options.time_column) is not None:
        chosen = None if key is False else columns.find_column(table, key, "time_column")
        return [chosen] * len(channels)
    times = [
        place
        for place, column in enumerate(table.columns)
        if place not in channels
        and not column.rate
        and columns.role_of(column) == TIME
        # Unnamed times of day are the computer's, and are not held against a rate that is given.
        and (column.numeric or columns.names_time(column) or not options.rate)
    ]
    times = [place for place in times if not _may_count(table.columns[place])] or times
    times = [place for place in times if table.columns[place].numeric] or times[-1:]
    first = times[0] if times else None
    interleaved = any(min(channels) < place < max(channels) for place in times)
    namesakes = len({table.columns[place].name for place in times}) < len(times)
    if interleaved or namesakes:
        return [max((t for t in times if t < place), default=first) for place in channels]
    return [first] * len(channels)


def read_clock(table: Table, place: int) -> Clock | None:
    """Measures a time column. None if it does not advance."""
    column = table.columns[place]
    steps = np.diff(_times(column))
    if np.count_nonzero(steps > 0) < 1:
        return None
    usual = float(np.median(steps[steps > 0]))
    known = steps[np.isfinite(steps)]
    regular = bool(np.mean(np.abs(known - usual) < 0.2 * usual) > 0.95)
    longest = 1.5 * usual if regular else 20 * float(np.percentile(known[known > 0], 95))
    # A late stamp makes a long step and a short one. The mean takes both or neither.
    shortest = usual / 2 if regular and known.max() >= longest else 0
    even = known[(known >= shortest) & (known < longest)]
    step = float(even.mean())
    unit = _stated_unit(column)
    notes: tuple[str, ...] = ()
    if unit is None and not np.all(even == 1):
        unit = next((u for u in _UNITS if _PLAUSIBLE_HZ[0] <= u / step <= _PLAUSIBLE_HZ[1]), None)
        if unit is not None:
            name = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds"}.get(unit, "ns")
            notes = (f"Time column {table.title(place)} has no unit, and was read as {name}.",)
    ticks = steps / step
    jumps = _jumps(np.nan_to_num(ticks, nan=1), regular, coarse=_is_power_of_ten(usual))
    if unit is None:
        return Clock(None, regular, ticks, jumps, notes)
    hz, doubt = unit / step, max(np.ptp(even) / even.sum(), 1e-6)
    hz = round(hz) if abs(hz - round(hz)) <= doubt * hz else round(hz, 3)
    mostly_usual = np.mean(np.abs(known - usual) < 0.2 * usual) > 0.8
    uneven = Rate(float(hz), 0.05, unit / usual if mostly_usual else None)
    return Clock(Rate(float(hz)) if regular else uneven, regular, ticks, jumps, notes)


def read_counter(table: Table, channels: list[int]) -> Clock | None:
    """The first packet counter, as a clock without a rate. A table's own index is none."""
    rows = len(table.columns[channels[0]].values)
    for place, column in enumerate(table.columns):
        is_index = column.auxiliary or _INDEX.fullmatch(column.name)
        fits = column.numeric and len(column.values) == rows > 1 and place not in channels
        counts = fits and not is_index and columns.role_of(column) == COUNTER
        if counts and (ticks := pauses.advances(column.values)) is not None:
            return Clock(None, True, ticks, np.flatnonzero(ticks > 1), (), "packet counter")
    return None


def _may_count(column: Column) -> bool:
    """Whether only its values say that it is a clock, and they go up one at a time."""
    if columns.names_time(column) or not column.numeric:
        return False
    steps = np.diff(_times(column))
    return bool(np.median(steps[steps > 0]) == 1)


def _is_power_of_ten(step: float) -> bool:
    return math.isclose(step, 10 ** round(math.log10(step)), rel_tol=0.01)


def _jumps(ticks: np.ndarray, regular: bool, *, coarse: bool) -> np.ndarray:
    """The steps that jitter does not explain. A `coarse` clock's last digit is a whole step."""
    if not regular:
        return np.flatnonzero((ticks > 20 * np.percentile(ticks[ticks > 0], 95)) | (ticks < 0))
    long = ticks > 1.5
    slight = ticks[long & (ticks <= _LONGEST_JITTER)]
    # Lost samples leave a whole number of steps. A coarse clock shows that for any delay.
    skips = coarse and np.count_nonzero(slight < 2.5) >= 5
    if skips or (len(slight) >= 5 and np.median(np.abs(slight - np.round(slight))) > 0.1):
        long = ticks > _LONGEST_JITTER
    # After a stamp that was merely late, the following ones catch up.
    lag = np.append(0, np.cumsum(ticks - 1))
    for index in np.flatnonzero(long):
        reach = 8 + 2 * int(min(ticks[index], 1000))
        before, after = lag[max(index - 8, 0) : index + 1], lag[index + 1 : index + 1 + reach]
        long[index] = after.min() - before.max() > (ticks[index] - 1) / 2
    return np.flatnonzero(long | (ticks < 0))


def _stated_unit(column: Column) -> float | None:
    if not column.numeric and any(":" in str(value) for value in column.values[:5]):
        return 1.0
    words = columns.name_words(f"{column.name} {column.unit}")
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words)), None)


def _times(column: Column) -> np.ndarray:
    if column.numeric:
        return np.where(np.isfinite(column.values), column.values.astype(float), np.nan)
    return np.array([_seconds(value) for value in column.values])


def _seconds(value: object) -> float:
    if isinstance(value, float):
        return value
    match = _TIME_OF_DAY.search(str(value))
    if not match:
        return math.nan
    return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
