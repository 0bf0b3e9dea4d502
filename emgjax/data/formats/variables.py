"""A file of named arrays as a `Table`: which is the signal, and which go with it."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.errors import UserError, unknown
from emgjax.data import sources
from emgjax.data.formats import columns
from emgjax.data.formats.table import Column, Table
from emgjax.data.options import DataOptions

_RATE_NAME = re.compile(r"fs|sf|sr|s?rate|freq(uency)?|sampl(e|ing) ?(rate|freq(uency)?)( hz)?")
# Software that logs labels apart from the signal often ends one of them a row or two early.
_SPARE_ROWS, _SPARE_SHARE = 2, 0.001


class Array(NamedTuple):
    """An array of numbers or words, read only if it is needed. `shape` has no axis of length 1."""

    shape: tuple[int, ...]
    numeric: bool
    load: Callable[[], np.ndarray]


def arrays_in(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Every array of numbers or words, with a struct's fields named `struct.field`."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            yield from arrays_in({field: value[field] for field in value.dtype.names}, prefix)
        elif isinstance(value, Mapping):
            yield from arrays_in(value, f"{prefix}{name}.")
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            yield prefix + name, _held(np.array(value, str))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufUS":
            kind = str if value.dtype.kind == "S" else value.dtype
            yield prefix + name, _held(value.squeeze().astype(kind, copy=False))


def _held(values: np.ndarray) -> Array:
    return Array(values.shape, values.dtype.kind != "U", lambda: values)


def last_name(name: str) -> str:
    """An array's own name, without those of the structs or groups that hold it."""
    return re.split("[./]", name)[-1]


def names_rate(name: str) -> bool:
    """Whether a number of this name is the sampling rate."""
    return bool(_RATE_NAME.fullmatch(columns.name_words(last_name(name))))


def stated_rate(values: Iterable[tuple[str, Any]]) -> float | None:
    """The sampling rate, if those of these named values that give one agree."""
    rates = set()
    for name, value in values:
        if names_rate(name):
            try:
                rates.add(float(np.asarray(value).item()))
            except (TypeError, ValueError):
                continue
    rates = {rate for rate in rates if 0 < rate < math.inf}
    return rates.pop() if len(rates) == 1 else None


def with_both_arms(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Where there is no `emg`, but `emg_left` and `emg_right`, those side by side as `emg`."""
    names = [tuple(sorted(columns.name_words(last_name(key)).split())) for key in arrays]
    sides = ("emg", "left"), ("emg", "right")
    if ("emg",) in names or ("semg",) in names or any(names.count(side) != 1 for side in sides):
        return dict(arrays)
    keys = [list(arrays)[names.index(side)] for side in sides]
    left, right = (arrays[key] for key in keys)
    if left.shape != right.shape or len(left.shape) != 2 or not (left.numeric and right.numeric):
        return dict(arrays)
    axis = int(left.shape[1] <= left.shape[0])
    shape = tuple(side * (1 + (n == axis)) for n, side in enumerate(left.shape))
    both = Array(shape, True, lambda: np.concatenate([left.load(), right.load()], axis))
    return {**arrays, keys[0].removesuffix(last_name(keys[0])) + "emg": both}


def signal_name(arrays: Mapping[str, Array], source: str, variable: str | None) -> str:
    """`variable`, or else the array called emg, the only matrix or the longest vector."""
    if variable is not None:
        if variable not in arrays:
            raise UserError(f"{source}: {unknown('data.variable', variable, arrays)}")
        return variable
    sizes = {key: math.prod(array.shape) for key, array in arrays.items() if array.numeric}
    sizes = {key: size for key, size in sizes.items() if size > 1}
    if not sizes:
        raise UserError(f"{source} holds no array of real numbers. Export it again.")
    matrices = [key for key in sizes if len(arrays[key].shape) > 1]
    named = [key for key in sizes if last_name(key).lower() in ("emg", "semg")]
    candidates = named or matrices or [max(sizes, key=sizes.__getitem__)]
    if len(candidates) > 1:
        listing = ", ".join(f"{key} {arrays[key].shape}" for key in candidates[:12])
        more = f" and {len(candidates) - 12} more" if len(candidates) > 12 else ""
        raise UserError(f"{source}: the signal could be any of {listing}{more}. Set data.variable.")
    return candidates[0]


def to_table(arrays: Mapping[str, Array], source: str, options: DataOptions) -> Table:
    """The signal's columns, then every vector of the same length as a column of its name."""
    arrays = with_both_arms(arrays)
    name = signal_name(arrays, source, options.variable)
    shape, notes = arrays[name].shape, []
    if len(shape) not in (1, 2) or not arrays[name].numeric:
        raise UserError(
            f"{source}: the signal must be numbers of shape (samples, channels), not "
            f"{'numbers' if arrays[name].numeric else 'text'} of shape {shape}. Choose another "
            "with data.variable, save a file per trial, or use emgjax.recording_from_arrays."
        )
    if len(shape) == 2 and min(shape) > 4 * sources.MAX_CHANNELS:
        raise UserError(
            f"{source}: {name!r} has shape {shape}, far past the limit of "
            f"{sources.MAX_CHANNELS:,} channels. Choose another array with data.variable."
        )
    signal = arrays[name].load()
    if signal.ndim == 2 and signal.shape[1] > signal.shape[0]:
        signal = signal.T
        notes.append("The array is wider than it is long, and was read as (channels, samples).")
    lengths = {key: array.shape[0] for key, array in arrays.items() if len(array.shape) == 1}
    uneven = _uneven_labels(lengths, len(signal), source, options)
    found = [Column(values) for values in signal.T] if signal.ndim == 2 else []
    beside_signal = signal.ndim == 2 or options.variable is not None
    found += [
        Column(arrays[key].load(), key, auxiliary=beside_signal and key != name)
        for key, length in lengths.items()
        if length == len(signal) or key in uneven
    ]
    if uneven:
        rows = min(len(column.values) for column in found)
        found = [replace(column, values=column.values[:rows]) for column in found]
        listing = " and ".join(f"{key!r} has {lengths[key]:,}" for key in uneven)
        notes.append(
            f"The signal has {len(signal):,} rows, but {listing}. All were trimmed to the first "
            f"{rows:,}."
        )
    rate = stated_rate(
        (key, array.load())
        for key, array in arrays.items()
        if array.numeric and not array.shape and names_rate(key)
    )
    return Table(source, tuple(found), rate, notes=tuple(notes))


def _uneven_labels(
    lengths: dict[str, int], samples: int, source: str, options: DataOptions
) -> list[str]:
    """The vectors of labels or repetitions that are needed, and are nearly as long as the signal.

    A vector that nothing asks for never shortens the signal.
    """
    spare = max(_SPARE_ROWS, _SPARE_SHARE * samples)
    even = [key for key, length in lengths.items() if length == samples]
    asked = {str(k).casefold() for k in (options.label_column, options.repetition_column) if k}
    asked -= {key.casefold() for key in even}
    uneven = [key for key in lengths if key.casefold() in asked]
    for key in uneven:
        if abs(lengths[key] - samples) > spare:
            raise UserError(
                f"{source}: {key!r} has {lengths[key]:,} values, but the signal has {samples:,} "
                "rows. data.label_column and data.repetition_column need a value for each sample."
            )
    in_path = "{label}" in (options.pattern or "")
    if options.label_column is None and not in_path and not any(map(columns.names_labels, even)):
        near = [key for key, length in lengths.items() if abs(length - samples) <= spare]
        uneven += [key for key in near if columns.names_labels(key)]
    return uneven
