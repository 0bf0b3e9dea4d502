"""Columns that stand beside EMG without being EMG, known by their values and not their names."""

import bisect
import itertools
import re

import numpy as np

from emgjax.data.formats.table import Column

_MUSCLE = "like muscle"
_CONSTANT = "constant"
_SHORT = "ends early"
_SLOW = "far slower than muscle"
_SMOOTH = "far smoother than muscle"
_FEWEST_ROWS = 100
_FEWEST_VALUES = 8  # A dead electrode flickers among fewer.
_SMOOTH_BELOW = 0.15  # The spread of the steps, over that of the values.
_ROUGH_ABOVE = 0.3
_AXES = 3
_FAR_SMALLER = 0.1


def strays(columns: dict[int, Column]) -> dict[int, str]:
    """By their places, those that are constant, end early or are slow, with the reason.

    A faulty electrode looks the same, so a column stays if it is among its like: a stated signal in
    the electrodes' unit, one named as they are or, where names say nothing, one that lies among
    them. Three or more slow columns together are another sensor's axes, wherever they lie.
    """
    if not all(c.numeric and len(c.values) >= _FEWEST_ROWS for c in columns.values()):
        return {}
    kinds = {place: _kind(column.values) for place, column in columns.items()}
    muscle = [place for place, kind in kinds.items() if kind == _MUSCLE]
    odd = {place: kind for place, kind in kinds.items() if kind not in (_MUSCLE, None)}
    if not muscle or not odd:
        return {}
    units = {columns[place].unit for place in muscle if columns[place].rate} - {""}
    odd = {place: kind for place, kind in odd.items() if columns[place].unit not in units}
    stems = {place: re.sub(r"\d+", "", column.name) for place, column in columns.items()}
    (stem, *others) = {stems[place] for place in muscle}
    if stem and not others and len(muscle) > 1:
        return {place: kind for place, kind in odd.items() if stems[place] != stem}

    step = np.median([_usual_step(columns[place].values) for place in muscle])
    odd = {p: k for p, k in odd.items() if k != _SMOOTH or not _drifts(columns[p].values, step)}
    left_out = []
    for gap, group in itertools.groupby(odd, lambda place: bisect.bisect(muscle, place)):
        outwards = sorted(group, reverse=gap == 0)
        moving = [place for place in outwards if odd[place] != _CONSTANT]
        inner = 0 < gap < len(muscle)
        if len(moving) >= (_AXES if inner else 1):
            # A constant column that lies next to the electrodes is a dead one.
            left_out += outwards[outwards.index(moving[0]) :]
    return {place: odd[place] for place in sorted(left_out)}


def _kind(values: np.ndarray) -> str | None:
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2 or known[-1] < len(values) / 2:
        return _SHORT
    values = values[known].astype(float)
    moves = np.diff(values) != 0
    if len(np.unique(values[:20_000])) < _FEWEST_VALUES:
        return None if moves.mean() > 0.1 else _CONSTANT
    # A slower sensor's samples are held, or padded with zeros, so they never move thrice running.
    if np.sum(moves[2:] & moves[1:-1] & moves[:-2]) < 0.02 * moves.sum():
        return _SLOW
    roughness = _roughness(values)
    return _SMOOTH if roughness < _SMOOTH_BELOW else _MUSCLE if roughness > _ROUGH_ABOVE else None


def _drifts(values: np.ndarray, step: float) -> bool:
    """Whether it is an electrode that drifts, whose steps are still as large and as rough."""
    steps = np.diff(values[np.isfinite(values)].astype(float))
    return _usual_step(values) > _FAR_SMALLER * step and _roughness(steps) > _SMOOTH_BELOW


def _roughness(values: np.ndarray) -> float:
    return float(np.diff(values).std() / (values.std() or np.inf))


def _usual_step(values: np.ndarray) -> float:
    steps = np.abs(np.diff(values.astype(float)))
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 0.0
