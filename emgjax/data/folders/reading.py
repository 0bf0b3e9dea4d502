"""One of a user's files as signal, labels and rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emgjax._common.errors import UserError
from emgjax.data.folders import clocks
from emgjax.data.folders.clocks import Clock, Rate
from emgjax.data.formats import channels, columns, events, units
from emgjax.data.formats.table import Table
from emgjax.data.options import DataOptions

_MOST_BAD = 0.25
_MOST_ROWS_APART = 2  # Between signal and labels. Any more, and they may be out of step.


@dataclass(frozen=True)
class Reading:
    """A file's contents, before they are cut into segments.

    Attributes:
        signal: (samples, channels) float32, with NaN for gaps.
        names: the channels' names, empty where the file gives none.
        places: the columns that they were read from.
        rate: None if neither the file nor `data.rate` gives it.
        labels: (samples,), if there is a label column. Likewise `repetitions`.
        choices: how its columns were understood, which files of one kind have in common.
        notes: what was wrong with this very file.
        unit: the channels' unit of voltage, if the file states one.
    """

    signal: np.ndarray
    names: tuple[str, ...]
    places: tuple[int, ...]
    rate: Rate | None
    labels: np.ndarray | None
    repetitions: np.ndarray | None
    choices: tuple[str, ...]
    notes: tuple[str, ...]
    unit: str = ""

    def in_unit(self, unit: str) -> "Reading":
        """The same in another unit of voltage. If either is not stated, nothing changes."""
        if (scale := units.factor(self.unit, unit)) == 1:
            return self
        note = f"It is in {self.unit}, and was converted to {unit}, the first file's unit."
        return replace(self, signal=self.signal * scale, unit=unit, notes=(*self.notes, note))


def interpret(table: Table, options: DataOptions, labels: np.ndarray | None = None) -> Reading:
    """Gives a table's columns their roles. Refuses a rate that disagrees with `options.rate`.

    `labels` are those of a second file, one for each row or for each sample.
    """
    places, choices = channels.choose_channels(table, options)
    table, unit = units.in_one_unit(table, places)
    clock = _clock(table, places, options)
    # Stamps from the computer come in bursts, and only a counter shows what was lost among them.
    by_stamps = options.time_column is False or (clock and clock.regular)
    counter = None if by_stamps else clocks.read_counter(table, places)
    if counter and clock and clock.rate and not len(clock.jumps):
        clock = clock._replace(rate=clock.rate._replace(hz=clock.rate.hz * counter.ticks.mean()))
    stated, per_row = table.columns[places[0]].rate or table.rate, options.samples_per_row
    rate = _rate(table.source, stated, clock, options)
    if clock and not stated and not options.rate:
        choices += clock.notes
    if clock and clock.regular and np.count_nonzero(clock.ticks > 1.5) > len(clock.jumps):
        choices += ("Small skips in the time stamps were taken for jitter, not for lost samples.",)
    signal, notes = _numbers(table, places, options)
    rows = len(signal)
    if clock:
        # Beside faster signals, a slower one and its clock end early.
        timed = np.flatnonzero(np.isfinite(clock.ticks))[-1] + 2
        signal = signal if np.isfinite(signal[timed:]).any() else signal[:timed]
    signal = signal.reshape(len(signal) * per_row, -1)
    if labels is None:
        table = _with_held_markers(table, signal, options)
        labels = _column(table, options, "label_column", places[0])
    repetitions = _column(table, options, "repetition_column", places[0])
    labels, repetitions = (
        None if values is None else _per_sample(values, rows, per_row, table.source, notes)
        for values in (labels, repetitions)
    )
    samples = min(len(values) for values in (signal, labels, repetitions) if values is not None)
    names = tuple(table.columns[place].name for place in places)
    reading = Reading(
        signal[:samples],
        names if per_row == 1 else ("",) * signal.shape[1],
        tuple(places),
        rate,
        None if labels is None else labels[:samples],
        None if repetitions is None else repetitions[:samples],
        choices,
        (*table.notes, *notes),
        unit,
    )
    if options.bad_rows == "gap":
        reading = _bridge_gaps(reading, per_row)
    reading = without_spans(reading, table.bad_spans)
    clock = counter or clock
    return _mark_jumps(reading, table, clock, per_row) if clock else reading


def without_spans(reading: Reading, spans: Sequence[tuple[float, float]]) -> Reading:
    """With gaps in the spans that are marked as bad, as shares of the recording. Labels stay."""
    if not spans:
        return reading
    signal = reading.signal.copy()
    for span in spans:
        start, stop = (max(round(share * len(signal)), 0) for share in span)
        signal[start:stop] = np.nan
    note = f"{len(spans)} span(s) with an annotation BAD_... are gaps."
    return replace(reading, signal=signal, notes=(*reading.notes, note))


def _clock(table: Table, places: list[int], options: DataOptions) -> Clock | None:
    times = clocks.time_places(table, places, options)
    measured = {place: clocks.read_clock(table, place) for place in set(times) if place is not None}
    found = [None if place is None else measured[place] for place in times]
    _require_one_rate(table, places, found)
    if options.time_column is not None and times[0] is not None and not found[0]:
        raise UserError(
            f"{table.source}: column {table.title(times[0])} holds no times that advance. Set "
            "data.time_column to another, or to False."
        )
    return found[0]


def _numbers(table: Table, places: list[int], options: DataOptions) -> tuple[np.ndarray, list[str]]:
    """(rows, columns) float32, and a note on rows with a word in them, if those may be gaps."""
    if options.bad_rows != "gap":
        try:
            return np.column_stack([table.numbers(place) for place in places]), []
        except UserError as error:
            raise UserError(f"{error} data.bad_rows=gap makes gaps of all such rows.") from None
    mended, bad = list(table.columns), np.zeros(len(table.columns[places[0]].values), bool)
    for place in (place for place in places if not mended[place].numeric):
        values = mended[place].values
        words = np.array([isinstance(value, str) for value in values])
        mended[place] = replace(
            mended[place], values=np.where(words, np.nan, values.astype(object))
        )
        bad |= words
    if bad.mean() <= _MOST_BAD:  # Otherwise a column is misspelt throughout, and is refused.
        table = replace(table, columns=tuple(mended))
    signal = np.column_stack([table.numbers(place) for place in places])
    signal[bad] = np.nan
    first = table.row(int(bad.argmax()))
    note = f"{bad.sum()} row(s) with a word for a number, from {first}, are read as gaps."
    return signal, [note] * bool(bad.any())


def _require_one_rate(table: Table, places: list[int], found: list[Clock | None]) -> None:
    rates = [
        Rate(hz) if (hz := table.columns[place].rate) else clock and clock.rate
        for place, clock in zip(places, found, strict=True)
    ]
    lengths = [len(table.columns[place].values) for place in places]
    for place, rate, length in zip(places, rates, lengths, strict=True):
        if rate and rates[0] and (not rate.agrees(rates[0].hz) or length != lengths[0]):
            raise UserError(
                f"{table.source}: column {table.title(places[0])} is sampled at {rates[0].hz:g} Hz "
                f"and column {table.title(place)} at {rate.hz:g} Hz. Choose columns of one rate "
                "with data.channels."
            )


def _rate(
    source: str, stated: float | None, clock: Clock | None, options: DataOptions
) -> Rate | None:
    own = [Rate(stated)] if stated else []
    if clock and clock.rate and (clock.regular or not stated):
        hz, tolerance, usual = clock.rate
        per_row = options.samples_per_row
        own.append(Rate(hz * per_row, tolerance, usual and usual * per_row))
    if options.rate:
        if own and not any(rate.agrees(options.rate) for rate in own):
            cure = (
                "The file states that rate, so set data.rate to it, or resample the file."
                if stated
                else "That is by its time column. If the stamps are not the device's own, set "
                "data.time_column=False, or to a better column; otherwise correct data.rate."
            )
            raise UserError(
                f"{source} is sampled at {own[0].hz:g} Hz, but data.rate is {options.rate:g}. "
                f"{cure}"
            )
        return Rate(options.rate)
    if len(own) == 2 and not own[0].agrees(own[1].hz):
        raise UserError(
            f"{source} states {own[0].hz:g} Hz, but its time column runs at {own[1].hz:g} Hz. "
            "Set data.rate to the right one."
        )
    return own[0] if own else None


def _with_held_markers(table: Table, signal: np.ndarray, options: DataOptions) -> Table:
    """If the label column only marks moments, each marker labels the time until the next."""
    if options.label_column is None:
        return table
    held = list(table.columns)
    place = columns.find_column(table, options.label_column, "label_column")
    if not (markers := events.pulses(held[place], torn=bool(np.isnan(signal).any()))):
        return table
    labels, notes = events.as_labels(markers, len(held[place].values))
    held[place] = replace(held[place], values=labels)
    return replace(table, columns=tuple(held), notes=(*table.notes, *notes))


def _column(table: Table, options: DataOptions, setting: str, channel: int) -> np.ndarray | None:
    key = getattr(options, setting)
    if key is None:
        return None
    column, beside = table.columns[columns.find_column(table, key, setting)], table.columns[channel]
    rows = len(beside.values)
    if column.rate == beside.rate and abs(len(column.values) - rows) <= _MOST_ROWS_APART:
        return column.values
    # In EDF, a signal of labels may be sampled more slowly than the channels.
    return column.values[np.arange(rows) * len(column.values) // rows]


def _per_sample(
    values: np.ndarray, rows: int, per_row: int, source: str, notes: list[str]
) -> np.ndarray:
    """Labels for each row or each sample, or one for the whole file, as labels for each sample."""
    if len(values) == 1:
        return np.repeat(values, rows * per_row)
    for expected, repeats in ((rows, per_row), (rows * per_row, 1)):
        if abs(len(values) - expected) <= _MOST_ROWS_APART:
            if len(values) != expected:
                notes.append(
                    f"There are {len(values):,} labels for {expected:,} rows, so the longer of "
                    "the two was trimmed at its end."
                )
            return np.repeat(values, repeats)
    raise UserError(
        f"{source} has {rows:,} rows, but its file of labels has {len(values):,}. Give a label "
        "for each row, and check that data.labels_pattern pairs the right files."
    )


def _bridge_gaps(reading: Reading, per_row: int) -> Reading:
    """Gives bad rows the label before them, so that they do not cut a repetition in two."""
    bad = np.isnan(reading.signal).all(axis=1)
    notes = reading.notes
    if reading.labels is not None and len(labels := reading.labels[::per_row]) > 2:
        # The pieces of two rows can add up to a whole one, which then ends in any number.
        known = np.flatnonzero(labels == labels)
        inner, before, after = labels[known[1:-1]], labels[known[:-2]], labels[known[2:]]
        lone = known[1:-1][(inner != before) & (inner != after)]
        if 0 < len(lone) < 0.02 * len(labels):
            bad |= np.isin(np.arange(len(bad)) // per_row, lone)
            notes += (f"{len(lone)} row(s) with a label unlike those on either side are gaps.",)
    last_sound = np.maximum.accumulate(np.where(bad, bad.argmin(), np.arange(len(bad))))
    return _from_rows(replace(reading, notes=notes), last_sound, bad)


def _mark_jumps(reading: Reading, table: Table, clock: Clock, per_row: int) -> Reading:
    """Puts NaN where a clock shows that rows are missing, and notes any other jump."""
    samples = len(reading.signal)
    jumps = clock.jumps[(clock.jumps + 1) * per_row < samples]
    if not len(jumps):
        return reading
    note = f"The {clock.name} jumps {len(jumps)} time(s), first at {table.row(jumps[0] + 1)}."
    missing = (np.round(clock.ticks[jumps]) - 1) * per_row
    # Stamps that are out of order, or hours apart, say nothing of how many samples were lost.
    if missing.min() < 0 or missing.sum() > samples:
        return replace(reading, notes=(*reading.notes, f"{note} The rows were joined as they are."))
    repeats = np.ones(samples, int)
    repeats[(jumps + 1) * per_row - 1] += missing.astype(int)
    rows = np.repeat(np.arange(samples), repeats)
    note += f" The {len(rows) - samples} missing sample(s) are gaps, unless data.time_column=False."
    reading = replace(reading, notes=(*reading.notes, note))
    return _from_rows(reading, rows, np.diff(rows, prepend=-1) == 0)


def _from_rows(reading: Reading, rows: np.ndarray, gaps: np.ndarray) -> Reading:
    """The reading's samples `rows`, of which the `gaps` keep only their label and repetition."""
    signal = reading.signal[rows]
    signal[gaps] = np.nan
    return replace(
        reading,
        signal=signal,
        labels=None if reading.labels is None else reading.labels[rows],
        repetitions=None if reading.repetitions is None else reading.repetitions[rows],
    )
