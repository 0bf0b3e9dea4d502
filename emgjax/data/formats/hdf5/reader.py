"""HDF5 files of any layout. Only the signal and what goes with it are read."""

import functools
import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from emgjax._common.errors import UserError
from emgjax.data.formats import columns, guards, variables
from emgjax.data.formats.hdf5 import frames
from emgjax.data.formats.hdf5.nodes import load, members, walk, words
from emgjax.data.formats.table import Table
from emgjax.data.formats.variables import Array
from emgjax.data.options import DataOptions

_NAMES = re.compile(r"(ch|chan|channel|column|electrode|sig|signal)s?( ?(names?|labels?))?|names")
_UNITS = re.compile(r"((ch|channel) )?units?")


def read_hdf5(path: Path, options: DataOptions) -> Table:
    """The signal, with the vectors, rate, channel names and unit that lie beside it."""
    import h5py

    with guards.parsing(path, "an HDF5 file"), h5py.File(path, "r", locking=False) as file:
        nodes = dict(walk(file))
        variable = options.variable and options.variable.strip("/")
        if (frame := frames.chosen_frame(path, nodes, variable)) is not None:
            return frames.read_frame(path, frame)
        arrays = dict(item for key, node in nodes.items() for item in _arrays(path, key, node))
        if not arrays and len(members(file)) < len(file):
            raise UserError(
                f"{path} holds only links, which are never followed. Give the file that holds "
                "the signal."
            )
        arrays = variables.with_both_arms(arrays)
        name, alone = _signal(path, arrays, variable)
        near = _near(arrays, name, options)
        _check_vectors(path, near, arrays[name].shape)
        chosen = replace(options, variable=posixpath.basename(name))
        table = variables.to_table(near, str(path), chosen)
        if not alone:
            # The other vectors of its group are channels too.
            group = posixpath.dirname(name)
            own = {posixpath.basename(key) for key in arrays if posixpath.dirname(key) == group}
            found = (replace(column, auxiliary=column.name not in own) for column in table.columns)
            table = replace(table, columns=tuple(found))
        # From the signal outwards, since the nearest of several rates is the signal's own.
        owners = [key for key in [name, *map(str, PurePosixPath(name).parents)] if key in nodes]
        facts = [_attributes(nodes[key]) for key in owners] + [_attributes(file)]
        rates = [variables.stated_rate(own.items()) for own in facts]
        rate = next(filter(None, [rates[0], table.rate, *rates]), None)
        return _described(replace(table, rate=rate), facts, near)


def _arrays(path: Path, name: str, node: Any) -> Iterator[tuple[str, Array]]:
    """A data set of numbers or text, or each such field of its rows as `name/field`."""
    import h5py

    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return
    for field in node.dtype.names or [None]:
        dtype = node.dtype[field] if field else node.dtype
        numeric = dtype.base.kind in "biuf"
        if numeric or h5py.check_string_dtype(dtype.base):
            shape = tuple(side for side in node.shape + dtype.shape if side != 1)
            read = functools.partial(_squeezed, path, node, field)
            yield f"{name}/{field}" if field else name, Array(shape, numeric, read)


def _squeezed(path: Path, node: Any, field: str | None) -> np.ndarray:
    return load(path, node, field).squeeze()


def _signal(path: Path, arrays: dict[str, Array], variable: str | None) -> tuple[str, bool]:
    """The signal's path, and whether it is all of it, not one vector among its group's."""
    if variable in arrays:
        return str(variable), True
    if variable is None:
        inside = {k: a for k, a in arrays.items() if {"emg", "semg"} & set(k.lower().split("/"))}
    else:
        inside = {key: array for key, array in arrays.items() if key.startswith(f"{variable}/")}
    name = variables.signal_name(inside or arrays, str(path), None if inside else variable)
    shape = arrays[name].shape
    if len(shape) > 1:
        return name, True
    alike = [key for key, a in (inside or arrays).items() if a.numeric and len(a.shape) == 1]
    # Vectors as long, or of the same name, in another group may be another trial or sensor.
    rivals = [
        key
        for key in alike
        if arrays[key].shape == shape or posixpath.basename(key) == posixpath.basename(name)
    ]
    groups = list(dict.fromkeys(posixpath.dirname(key) or key for key in rivals))
    if len(set(map(posixpath.dirname, rivals))) > 1:
        raise UserError(
            f"{path}: the signal could be in any of {', '.join(groups[:12])}. Set data.variable."
        )
    return name, False


def _near(arrays: dict[str, Array], name: str, options: DataOptions) -> dict[str, Array]:
    """The arrays of the signal's group by their own names, and the others by their paths.

    Another group's array that has a namesake in the signal's is another trial's, and a number
    beside another series is that one's rate. Both are left out, unless a setting gives their path.
    """
    group, asked = posixpath.dirname(name), (options.label_column, options.repetition_column)
    own = {posixpath.basename(k): k for k in arrays if posixpath.dirname(k) == group}
    near = {key if key in asked else short: arrays[key] for short, key in own.items()}
    with_series = {posixpath.dirname(k) for k, a in arrays.items() if a.numeric and a.shape}
    for key, array in arrays.items():
        folder, short = posixpath.split(key)
        foreign = not array.shape and folder in with_series and not name.startswith(folder)
        if key in asked or not (short in own or foreign):
            near[key] = array
    return near


def _check_vectors(path: Path, near: dict[str, Array], shape: tuple[int, ...]) -> None:
    """Each vector as long as the signal will be read, so they count together."""
    count = sum(array.shape == (max(shape, default=0),) for array in near.values())
    guards.check_columns(path, count)
    guards.check_unpacked(path, 8 * count * max(shape, default=0))


def _attributes(node: Any) -> dict[str, Any]:
    """Those that give a rate, names or units."""
    return {
        "rate" if key == "sfreq" else key: node.attrs[key]
        for key in node.attrs
        if key == "sfreq" or variables.names_rate(key) or _names(_NAMES, key) or _names(_UNITS, key)
    }


def _names(pattern: re.Pattern[str], key: str) -> bool:
    return bool(pattern.fullmatch(columns.name_words(variables.last_name(key))))


def _described(table: Table, facts: list[dict[str, Any]], near: dict[str, Array]) -> Table:
    """Gives a matrix's columns the names and units that an attribute or an array of text has."""
    count = sum(not column.name for column in table.columns)
    found = list(table.columns)
    for field, pattern in (("name", _NAMES), ("unit", _UNITS)):
        given = [value for own in facts for key, value in own.items() if _names(pattern, key)]
        given += [a.load() for key, a in near.items() if _names(pattern, key) and not a.numeric]
        lists = [words(value) for value in given if np.asarray(value).dtype.kind in "SUO"]
        lists = [texts * count if field == "unit" and len(texts) == 1 else texts for texts in lists]
        for place, text in enumerate(next((own for own in lists if len(own) == count), [])):
            change: dict[str, Any] = {field: text.strip()}
            found[place] = replace(found[place], **change)
    return replace(table, columns=tuple(found))
