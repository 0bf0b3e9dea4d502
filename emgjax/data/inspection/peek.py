"""What a few of a folder's files show about their columns, before any setting is known."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import Name, looks_like_rest
from emgjax.data.folders import checks, labels
from emgjax.data.folders.reading import Reading
from emgjax.data.formats import channels, columns, events
from emgjax.data.formats.table import COUNTER, OTHER, TIME, Column, Table
from emgjax.data.options import DataOptions

_LIKELY = re.compile(r"label|class|gesture|stimulus|movement|motion|target|activity|pose|cue")
_UNLIKELY = re.compile(r"rep|count|trial|subject|session|frame|sample|index|battery|status")
_SENSOR_HOLD = 40  # Rows: a 50 Hz sensor beside EMG at 2 kHz.
_QUIET_BELOW = 0.7  # Of the next quietest gesture's level.


def label_columns(tables: Sequence[Table], options: DataOptions) -> list[int]:
    """The places of the columns that could hold labels, the likeliest first."""
    ranks = {}
    for place, column in enumerate(tables[0].columns):
        own = [table.columns[place] for table in tables]
        if not all(map(_holds_codes, own)) or place in _given_places(tables[0], options):
            continue
        sequences = [[label for label, _ in labels.runs_of(c.values)] for c in own]
        words = columns.name_words(column.name)
        by_name = bool(_LIKELY.search(words)) - 2 * bool(_UNLIKELY.search(words))
        kinds = len({label for sequence in sequences for label in sequence})
        if kinds > 1 and by_name >= 0 and any(columns.role_of(c) for c in own) | _is_constant(own):
            between = looks_like_rest(sequences) is not None
            changes = sum(map(len, sequences))
            ranks[place] = columns.names_labels(column.name), by_name, between, changes, place
    return sorted(ranks, key=ranks.__getitem__, reverse=True)


def without_codes(readings: Sequence[Reading]) -> tuple[int, ...] | None:
    """The channels' places less those of class codes, if there are any such."""
    first = readings[0]
    signals = [reading.signal for reading in readings if reading.places == first.places]
    codes = checks.class_codes(signals) if len(first.places) == first.signal.shape[1] else []
    kept = tuple(place for index, place in enumerate(first.places) if index not in codes)
    return kept if codes and kept else None


def levels(signal: np.ndarray) -> np.ndarray:
    """(channels,) how active each is. Differences are free of offset and drift."""
    steps = np.abs(np.diff(signal.astype(float), axis=0))
    known = np.isfinite(steps)
    return steps.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1) + 1e-30


def like_electrodes(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two signals have one channel each, and as many samples."""
    return first.shape[1] == 1 and first.shape == second.shape


def distance(first: np.ndarray, second: np.ndarray) -> float | None:
    """How unlike two signals' levels are, as the root mean square of their log ratios."""
    if first.shape[1] != second.shape[1]:
        return None
    return float(np.sqrt(np.mean(np.clip(np.log(levels(first) / levels(second)), -3, 3) ** 2)))


def quietest(stretches: Sequence[tuple[Name, np.ndarray]]) -> Name | None:
    """The label whose signal is plainly weaker than that of each of two or more others."""
    found = defaultdict(list)
    for label, signal in stretches:
        if len(signal) >= 10:
            found[label].append(levels(signal).mean())
    ranked = sorted(found, key=lambda label: np.median(found[label]))
    if len(ranked) < 3:
        return None
    lowest, second = (np.median(found[label]) for label in ranked[:2])
    return ranked[0] if lowest < _QUIET_BELOW * second else None


def usual_runs(sequences: Sequence[Sequence[Name]]) -> float:
    """How many times a gesture comes in one file, in the file where that is most often."""
    return max(float(np.median(list(Counter(own).values()) or [0])) for own in sequences)


def _given_places(table: Table, options: DataOptions) -> list[int]:
    try:
        asked = [columns.find_column(table, key, "channels") for key in options.channels or ()]
        return [*asked, *channels.taken_columns(table, replace(options, label_column=None))]
    except UserError:
        return []


def _holds_codes(column: Column) -> bool:
    """Another sensor holds each of its values too, but far more briefly than a gesture lasts."""
    if columns.role_of(replace(column, auxiliary=False)) in (TIME, COUNTER, OTHER):
        return False
    if events.pulses(column):
        return True
    known = column.values[column.values == column.values]
    if np.count_nonzero(known[1:] != known[:-1]) > len(known) / 10:
        return False
    lengths = [length for _, length in labels.runs_of(known)]
    brief = len(lengths) > 20 and np.median(lengths) <= _SENSOR_HOLD
    return columns.names_labels(column.name) or not brief


def _is_constant(own: Sequence[Column]) -> bool:
    return all(len(labels.runs_of(column.values)) == 1 for column in own)
