"""Which of a table's columns are read as channels."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emgjax._common.errors import UserError
from emgjax.data import sources
from emgjax.data.formats import columns
from emgjax.data.formats.strays import strays
from emgjax.data.formats.table import CHANNEL, COUNTER, TIME, Table
from emgjax.data.options import DataOptions

BY_VALUES = "Left out by their values, as not EMG"


class Channels(NamedTuple):
    """The channels' places among the columns, and what was left out without being asked."""

    places: list[int]
    notes: tuple[str, ...] = ()


def choose_channels(table: Table, options: DataOptions) -> Channels:
    """`options.channels`, or else every column that nothing marks as something other than EMG."""
    taken = taken_columns(table, options)
    chosen = (_asked_for if options.channels else _found)(table, options, taken)
    count, per_row = len(chosen.places), options.samples_per_row
    if count % per_row:
        raise UserError(
            f"{table.source} has {count} columns of signal, which cannot be {per_row} samples of "
            "each channel. Correct data.samples_per_row, or choose the columns with data.channels."
        )
    if count // per_row > sources.MAX_CHANNELS:
        raise UserError(
            f"{table.source} has {count // per_row:,} channels, past the limit of "
            f"{sources.MAX_CHANNELS:,}. Choose some with data.channels or, if a row holds several "
            "samples, set data.samples_per_row."
        )
    return chosen


def taken_columns(table: Table, options: DataOptions) -> dict[int, str]:
    """The places of the columns that a setting gives another role, with that setting."""
    settings = ["label_column"] * (not options.labels_pattern) + [
        "repetition_column",
        "time_column",
    ]
    keys = {setting: getattr(options, setting) for setting in settings}
    return {
        columns.find_column(table, key, setting): setting
        for setting, key in keys.items()
        if key is not None and key is not False
    }


def as_in_training(table: Table, options: DataOptions, names: tuple[str, ...]) -> DataOptions:
    """`options` for a new recording, which may lack the columns of labels, repetitions and time.

    The trained channels' `names`, if they are there, set the order.
    """
    found = [columns.places_named(table, name) for name in names]
    if found and all(len(own) == 1 for own in found) and len(set(map(min, found))) == len(found):
        options = replace(options, channels=tuple(map(min, found)))
    if options.labels_pattern:
        options = replace(options, labels_pattern=None, label_column=None)
    wanted = math.prod(options.grid or [0]) * options.samples_per_row
    free = {place for place, column in enumerate(table.columns) if not columns.role_of(column)}
    time = options.time_column
    if time is not False and (time := _present(table, time)) is not None:
        place = columns.find_column(table, time, "time_column")
        asked = [columns.find_column(table, key, "channels") for key in options.channels or ()]
        if place in asked or (place in free and len(free) <= wanted):
            time = None
        else:
            free.discard(place)

    def codes(key: int | str | None) -> int | str | None:
        # A flat channel passes for labels, and a single row shows nothing: the grid then decides.
        if len(free) == wanted or (key := _present(table, key)) is None:
            return None
        if not isinstance(key, int):
            return key
        column = table.columns[key]
        measurable = column.numeric and len(column.values) > 1
        moves = measurable and np.mean(np.abs(np.diff(column.values * 1.0)) > 0) >= 0.1
        return None if options.channels or moves else key

    return replace(
        options,
        time_column=time,
        label_column=codes(options.label_column),
        repetition_column=codes(options.repetition_column),
    )


def _present(table: Table, key: int | str | None) -> int | str | None:
    if isinstance(key, int):
        return key if -len(table.columns) <= key < len(table.columns) else None
    return key if key and columns.places_named(table, key) else None


def _asked_for(table: Table, options: DataOptions, taken: dict[int, str]) -> Channels:
    places = [columns.find_column(table, key, "channels") for key in options.channels or ()]
    for place in places:
        otherwise = ""
        if place in taken:
            clash = f"is also data.{taken[place]}"
        elif places.count(place) > 1:
            clash = "is given twice"
        elif options.time_column is None and columns.role_of(table.columns[place]) == TIME:
            clash = "holds time"
            otherwise = " If it is a channel, set data.time_column to the real one, or to False."
        else:
            continue
        raise UserError(
            f"{table.source}: column {table.title(place)} {clash}. Take it out of data.channels, "
            f"which counts all the file's columns from 0.{otherwise}"
        )
    return Channels(places, _unlike_signals(table, places))


def _found(table: Table, options: DataOptions, taken: dict[int, str]) -> Channels:
    roles = {p: columns.role_of(column) for p, column in enumerate(table.columns) if p not in taken}
    places = [place for place, role in roles.items() if not role]
    described = {p: f"{table.columns[p].name} {table.columns[p].sensor}" for p in places}
    stated = [p for p in places if table.columns[p].role == CHANNEL]
    named = [p for p in places if columns.EMG.search(columns.name_words(described[p]))]
    places = stated or named or places
    left_out = defaultdict(list)
    for place, role in roles.items():
        if place not in places:
            left_out[role or "not named as EMG"].append(table.title(place))
    listing = "; ".join(f"{role}: {_some(titles)}" for role, titles in left_out.items())
    if not places:
        raise UserError(
            f"{table.source} has no column that looks like EMG ({listing or 'only labels'}). "
            "Name the channels with data.channels."
        )
    note = f"Columns that are not channels: {listing}. data.channels chooses otherwise."
    notes = (note,) * bool(left_out)
    laid_out = options.samples_per_row > 1 or len(places) == math.prod(options.grid or [0])
    if not (stated or laid_out) and (odd := strays({p: table.columns[p] for p in places})):
        places = [place for place in places if place not in odd]
        listing = _some([f"column {table.title(place)}, {why}" for place, why in odd.items()], "; ")
        notes += (f"{BY_VALUES}: {listing}. data.channels chooses otherwise.",)
    titled = [place for place in places if table.columns[place].name]
    return Channels(places, notes + _unlike_signals(table, titled))


def _unlike_signals(table: Table, places: list[int]) -> tuple[str, ...]:
    """A note on columns that are channels only on the word of their names, or of the user."""
    kinds = (TIME, COUNTER, columns.STEPS)
    odd = [table.title(p) for p in places if columns.role_by_values(table.columns[p]) in kinds]
    note = (
        f"Column {_some(odd)} is read as a channel, but rises or steps like a counter or a class "
        "code. If it is one, leave it out with data.channels."
    )
    return (note,) * bool(odd)


def _some(titles: list[str], between: str = ", ") -> str:
    return between.join(titles[:4]) + (f" and {len(titles) - 4} more" if len(titles) > 4 else "")
