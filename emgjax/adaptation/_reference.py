"""What each class looked like round the arm in training, whatever model was trained on it.

Turning the band shifts a window's pattern along the columns.
"""

from collections.abc import Mapping

import numpy as np

from emgjax._common.arrays import namespace
from emgjax._common.errors import UserError
from emgjax._common.recording import Setup
from emgjax.adaptation._turn import Turn, on_grid

Reference = dict[str, np.ndarray]
"""The arrays that `fit_reference` returns."""

STEPS = 4  # Turns tried per electrode.
_LEVEL = 0.3  # The share of the overall level that is kept. Effort and skin change it most.
_WEIGHTS = np.array([1.0, 0.8, 0.8])[:, None, None]


def fit_reference(
    windows: np.ndarray,
    labels: np.ndarray,
    setup: Setup,
    *,
    rest: int | None = None,
    subjects: np.ndarray | None = None,
    turns: Mapping[int, Turn] | None = None,
) -> Reference:
    """The little that finding a turn needs to know of the training signal.

    Args:
        windows: (windows, channels, samples), filtered and steady. Or their `patterns`.
        labels: (windows,) class indices from 0, with none missing.
        setup: gives the grid.
        rest: the index of the class that is no movement, if one is.
        subjects: (windows,) who made each, or in which wearing.
        turns: for each of those, from `align_wearings`. They are undone first.

    Returns:
        `patterns` (classes, 3, rows, columns), each class's mean; `scale` (3, 1, 1), which gives
        patterns about unit variance within a class; `moving` (classes,), false for rest;
        `people` (), how many trained; and `gesture` (), the class to ask for in `one_gesture`.
        On a ring that is the movement least like any turned or mirrored copy of itself, for its
        spread. Otherwise it is the strongest, which best shows how each electrode has changed.

    >>> import numpy as np
    >>> from emgjax.adaptation import fit_reference
    >>> from emgjax.signal import Setup
    >>> windows = np.random.default_rng(0).normal(size=(60, 8, 40))
    >>> windows[20:40] *= 5  # Even all round the arm: it would show no turn.
    >>> windows[40:] *= np.array([9, 6, 1, 3, 1, 1, 1, 1])[:, None]
    >>> setup = Setup("band", 200.0, (1, 8), ring=True)
    >>> int(fit_reference(windows, np.arange(60) // 20, setup, rest=0)["gesture"])
    2
    """
    values = patterns(windows, setup)
    labels = checked_labels(labels, len(values))
    for subject, turn in (turns or {}).items():
        own = np.asarray(subjects) == subject
        values[own] = turned_back(values[own], turn)
    classes = np.arange(labels.max() + 1)
    moving = classes != rest
    if not (np.bincount(labels).all() and moving.any() and rest in (None, *classes)):
        raise UserError(
            "A reference needs windows of every class from 0 up, with a movement among them and "
            f"rest too if it is named. It got classes {np.unique(labels).tolist()} and rest={rest}."
        )
    means = np.stack([values[labels == label].mean(0) for label in classes])
    variances = np.stack([values[labels == label].var(0) for label in classes]) + 1e-6
    scale = _WEIGHTS / np.sqrt(variances[moving].mean((0, 2, 3)))[:, None, None]
    means, spread = means * scale, (variances * scale**2).mean((1, 2, 3))

    if can_turn(setup):
        electrodes, mirrored = candidates(setup.grid[1])
        copies = turned_copies(means)[mirrored | (np.abs(electrodes) >= 1)]
        merit = np.square(copies - means).mean((2, 3, 4)).min(0) / spread
    else:
        merit = means[:, 0].mean((1, 2))
    gesture = np.where(moving, merit, -np.inf).argmax()
    return {
        "patterns": means,
        "scale": scale,
        "moving": moving,
        "gesture": np.array(gesture),
        "people": np.array(1 if subjects is None else len(np.unique(subjects))),
    }


def update_reference(
    reference: Reference, windows: np.ndarray, label: int, setup: Setup
) -> Reference:
    """The reference with class `label` as in these windows. One past the last is a new movement.

    >>> import numpy as np
    >>> from emgjax.adaptation import fit_reference, update_reference
    >>> from emgjax.signal import Setup
    >>> setup = Setup("band", 200.0, (1, 8), ring=True)
    >>> windows = np.random.default_rng(0).normal(size=(60, 8, 40))
    >>> reference = fit_reference(windows[:40], np.arange(40) % 2, setup, rest=0)
    >>> update_reference(reference, windows[40:], 2, setup)["moving"].tolist()
    [False, True, True]
    """
    known, mean = reference["patterns"], patterns(windows, setup).mean(0) * reference["scale"]
    if not 0 <= label <= len(known):
        raise UserError(f"{label} is not the index of one of {len(known)} classes, or the next.")
    means = np.stack([*known[:label], mean, *known[label + 1 :]])
    moving = np.append(reference["moving"], True)[: len(means)]
    return reference | {"patterns": means, "moving": moving}


def not_resting(reference: Reference, windows: np.ndarray, setup: Setup) -> np.ndarray:
    """(windows,) which of them a model can adapt to. That is all, if rest is one of its classes.

    Otherwise it leaves out those under half as loud as its weakest gesture, which fit no class.

    >>> import numpy as np
    >>> from emgjax.adaptation import fit_reference, not_resting
    >>> from emgjax.signal import Setup
    >>> setup, x = Setup("band", 200.0, (1, 8)), np.random.default_rng(0).normal(size=(20, 8, 40))
    >>> reference = fit_reference(x, np.arange(20) % 2, setup)
    >>> not_resting(reference, np.stack([x[0], x[1] / 5]), setup).tolist()
    [True, False]
    """
    if not reference["moving"].all():
        return np.ones(len(windows), bool)
    weakest = log_level(reference["patterns"] / reference["scale"]).min()
    return log_level(patterns(windows, setup)) > weakest + np.log(0.5)


def log_level(values: np.ndarray) -> np.ndarray:
    """(n,) the mean log amplitude of each of these `patterns`."""
    return values[:, 0].mean((1, 2)) / _LEVEL


def amplitudes(reference: Mapping[str, np.ndarray]) -> np.ndarray:
    """(classes, channels) each electrode's typical root mean square."""
    levels = (reference["patterns"] / reference["scale"])[:, 0]
    levels = levels + (1 - _LEVEL) / _LEVEL * levels.mean((1, 2), keepdims=True)
    return namespace(levels).exp(levels).reshape(len(levels), -1)


def can_turn(setup: Setup) -> bool:
    """Round fewer than three electrodes, one way cannot be told from the other."""
    return setup.ring and setup.grid[1] >= 3


def patterns(windows: np.ndarray, setup: Setup) -> np.ndarray:
    """Filtered (windows, channels, samples) -> (windows, 3, rows, columns).

    Each electrode has its log amplitude, and its correlations with the two before it. Patterns
    come back as they are, so they can be stored in place of the windows.

    >>> import numpy as np
    >>> from emgjax.adaptation import patterns
    >>> from emgjax.signal import Setup
    >>> patterns(np.ones((5, 8, 40)), Setup("band", 200.0, (2, 4))).shape
    (5, 3, 2, 4)
    """
    if np.shape(windows)[1:] == (3, *setup.grid):
        return np.array(windows, np.float64)
    xp = namespace(windows)
    grid = on_grid(xp.asarray(windows, np.float32), setup)
    if xp is np and not (grid.size and np.isfinite(grid).all()):
        raise UserError("Adapting needs at least one window, and no gap (NaN) in any of them.")
    if not setup.envelope:
        grid = grid - grid.mean(-1, keepdims=True)
    products = [xp.vecdot(grid, xp.roll(grid, lag, axis=2)).astype(float) for lag in range(3)]
    power = products[0] / grid.shape[-1]
    # A dead electrode would be the mark that every turn is fitted to, so its neighbours stand in.
    dead = power < 1e-6 * power.mean((1, 2), keepdims=True)
    power = xp.where(dead, (xp.roll(power, 1, 2) + xp.roll(power, -1, 2)) / 2, power)
    amplitude = xp.sqrt(power + 1e-4 * power.mean((1, 2), keepdims=True) + 1e-37)
    level = xp.log(amplitude)
    planes = [level - (1 - _LEVEL) * level.mean((1, 2), keepdims=True)]
    for lag in (1, 2):
        planes.append(products[lag] / (grid.shape[-1] * amplitude * xp.roll(amplitude, lag, 2)))
    return xp.stack(planes, axis=1)


def candidates(columns: int) -> tuple[np.ndarray, np.ndarray]:
    """(turns,) electrodes and (turns,) mirrored, of every turn that is tried. The first is none."""
    electrodes = (np.arange(STEPS * columns) / STEPS + columns / 2) % columns - columns / 2
    return np.tile(electrodes, 2), np.repeat([False, True], len(electrodes))


def turned_copies(means: np.ndarray) -> np.ndarray:
    """(classes, 3, rows, columns) -> (turns, classes, 3, rows, columns), for the `candidates`."""
    shifts = np.arange(STEPS * means.shape[-1]) / STEPS
    return namespace(means).concatenate([_shifted(x, shifts) for x in (means, _mirrored(means))])


def turned_back(values: np.ndarray, turn: Turn) -> np.ndarray:
    """Patterns (n, 3, rows, columns) as they would be without the turn."""
    if turn.mirrored:  # It undoes itself.
        return _shifted(_mirrored(values), np.array([turn.electrodes]))[0]
    return _shifted(values, np.array([-turn.electrodes]))[0]


def _shifted(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """By Fourier. Linear interpolation blurs, and a blurred pattern is nearer to everything."""
    columns = values.shape[-1]
    phases = np.exp(-1j * np.outer(shifts, 2 * np.pi * np.fft.rfftfreq(columns)))
    matrices = np.fft.irfft(np.fft.rfft(np.eye(columns)) * phases[:, None], columns)
    return (values.reshape(-1, columns) @ matrices).reshape(len(shifts), *values.shape)


def _mirrored(values: np.ndarray) -> np.ndarray:
    # Once reversed, a pair of electrodes is listed under its other member.
    xp = namespace(values)
    return xp.stack([xp.roll(values[:, lag, ::-1, ::-1], lag, -1) for lag in range(3)], axis=1)


def checked_labels(labels: np.ndarray | None, count: int, classes: int | None = None) -> np.ndarray:
    """`labels` as an array, if they are a class index for each of `count` windows."""
    labels = np.asarray(labels)
    if labels.shape != (count,) or labels.dtype.kind not in "iu" or not count:
        raise UserError(f"Labels must be one class index for each of the {count} windows.")
    if labels.min() < 0 or (classes is not None and labels.max() >= classes):
        wrong = labels.min() if labels.min() < 0 else labels.max()
        raise UserError(f"{wrong} is not the index of a class that was trained.")
    return labels
