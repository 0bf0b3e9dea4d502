"""The kinds of adaptation. Each is `kind(fitted, windows, labels, *, settings) -> Adapted`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax._common.recording import Setup
from emgjax._common.rows import evenly
from emgjax.adaptation._means import move_to_labelled, move_to_unlabelled
from emgjax.adaptation._reference import Reference, checked_labels
from emgjax.adaptation._search import find_turn
from emgjax.adaptation._turn import Turn, on_grid, undo_turn


class Fitted(NamedTuple):
    """What adaptation may know of a trained model. Without `embed` it only finds the turn.

    Attributes:
        setup: of the recordings.
        reference: from `fit_reference`.
        embed: filtered windows (windows, channels, samples) -> points (windows, width), in a space
            where Euclidean distance to the class means decides.
        means: (classes, width) in that space.
        spread: the standard deviation of a class along one axis of it.

    >>> import numpy as np
    >>> from emgjax.adaptation import Fitted, fit_reference
    >>> from emgjax.signal import Setup
    >>> setup, windows = Setup("band", 200.0, (1, 8)), np.random.default_rng(0).random((6, 8, 40))
    >>> Fitted(setup, fit_reference(windows, np.arange(6) % 2, setup, rest=1)).rest
    1
    """

    setup: Setup
    reference: Reference
    embed: Callable[[np.ndarray], np.ndarray] | None = None
    means: np.ndarray | None = None
    spread: float = 1.0

    @property
    def rest(self) -> int | None:
        """The index of the class that is no movement, if one is."""
        still = np.flatnonzero(~self.reference["moving"])
        return int(still[0]) if len(still) else None


class Adapted(NamedTuple):
    """From now on, undo `turn` on every window and classify with `means`, if the model has any.

    >>> from emgjax.adaptation import Adapted, Turn
    >>> def one_column_on(fitted, windows, labels):  # An adaptation of your own.
    ...     return Adapted(Turn(1.0), fitted.means)
    """

    turn: Turn
    means: np.ndarray | None


@can(take="nothing")
def none(fitted: Fitted, windows: np.ndarray, labels: np.ndarray | None = None) -> Adapted:
    """Changes nothing.

    >>> import numpy as np
    >>> from emgjax.adaptation import Fitted, none
    >>> from emgjax.signal import Setup
    >>> none(Fitted(Setup("band", 200.0, (1, 8)), {}), np.ones((1, 8, 40))).turn.electrodes
    0.0
    """
    return Adapted(Turn(), fitted.means)


@can(take="signal", tune=True)
def unlabelled(
    fitted: Fitted,
    windows: np.ndarray,
    labels: np.ndarray | None = None,
    *,
    caution: float = 0.08,
    trust: float = 0.6,
) -> Adapted:
    """Adapts to signal in which the wearer made each movement, for any length of time.

    Args:
        fitted: the model.
        windows: (windows, channels, samples), filtered, in any order, rest and transitions too.
        labels: never read.
        caution: how much evidence a turn needs: see `find_turn`.
        trust: how far the classes move, from 0 for the turn alone to 1: see `move_to_unlabelled`.

    >>> import numpy as np
    >>> from emgjax.adaptation import Fitted, fit_reference, unlabelled
    >>> from emgjax.signal import Setup
    >>> setup, labels = Setup("band", 200.0, (1, 8), ring=True), np.arange(90) % 3
    >>> random = np.random.default_rng(0)
    >>> windows = random.lognormal(size=(3, 8, 1))[labels] * random.normal(size=(90, 8, 40))
    >>> fitted = Fitted(setup, fit_reference(windows, labels, setup))
    >>> unlabelled(fitted, np.roll(windows, 2, axis=1)).turn.electrodes
    2.0
    """
    # Sorted by power, any order of the windows is thinned to the same ones.
    grid = on_grid(windows, fitted.setup)
    power = np.einsum("nrcs,nrcs->n", grid, grid, dtype=np.float64)
    if not np.isfinite(power).all():
        raise UserError("Some windows hold a gap (NaN). Leave them out.")
    order = np.lexsort((*windows[:, :, 0].T, power))
    windows = windows[evenly(order, _most(windows))]
    turn = find_turn(fitted.reference, windows, fitted.setup, caution=caution)
    if fitted.embed is None or fitted.means is None:
        return Adapted(turn, fitted.means)
    points = fitted.embed(undo_turn(windows, fitted.setup, turn))
    return Adapted(
        turn,
        move_to_unlabelled(
            fitted.means, points, rest=fitted.rest, spread=fitted.spread, trust=trust
        ),
    )


@can(take="one gesture")
def one_gesture(
    fitted: Fitted,
    windows: np.ndarray,
    labels: np.ndarray | None = None,
    *,
    caution: float = 0.08,
    trust: float = 0.3,
    carry: float = 1.0,
) -> Adapted:
    """Adapts to a few seconds of one movement, held steadily.

    Args:
        fitted: the model.
        windows: (windows, channels, samples), filtered.
        labels: (windows,) all the index of that movement. By default the reference's `gesture`.
        caution: how much evidence a turn needs: see `find_turn`.
        trust: how far that class moves, from 0 for the turn alone to 1.
        carry: the share of its move that the other movements make too: see `move_to_labelled`.

    >>> import numpy as np
    >>> from emgjax.adaptation import Fitted, fit_reference, one_gesture
    >>> from emgjax.signal import Setup
    >>> setup, labels = Setup("band", 200.0, (1, 8), ring=True), np.arange(90) % 3
    >>> random = np.random.default_rng(0)
    >>> windows = random.lognormal(size=(3, 8, 1))[labels] * random.normal(size=(90, 8, 40))
    >>> fitted = Fitted(setup, fit_reference(windows, labels, setup))
    >>> held = windows[labels == fitted.reference["gesture"]]
    >>> one_gesture(fitted, np.roll(held, -1, axis=1)).turn.electrodes
    -1.0
    """
    if labels is None:
        labels = np.full(len(windows), int(fitted.reference["gesture"]))
    given = np.unique(checked_labels(labels, len(windows))).tolist()
    if len(given) > 1 or given == [fitted.rest]:
        raise UserError(
            f"one_gesture needs the windows of one movement, which rest is not, but got classes "
            f"{given}. For several, use labelled."
        )
    return labelled(fitted, windows, labels, caution=caution, trust=trust, carry=carry)


@can(take="every gesture", tune=True)
def labelled(
    fitted: Fitted,
    windows: np.ndarray,
    labels: np.ndarray | None = None,
    *,
    caution: float = 0.08,
    trust: float = 0.65,
    carry: float = 0.5,
) -> Adapted:
    """Adapts to a labelled repetition of each gesture.

    Args:
        fitted: the model.
        windows: (windows, channels, samples), filtered and steady.
        labels: (windows,) class indices.
        caution: how much evidence a turn needs: see `find_turn`.
        trust: how far the classes move, from 0 for the turn alone to 1: see `move_to_labelled`.
        carry: the share of the movements' mean move that any without windows make.

    >>> import numpy as np
    >>> from emgjax.adaptation import Fitted, fit_reference, labelled
    >>> from emgjax.signal import Setup
    >>> setup, labels = Setup("band", 200.0, (1, 8), ring=True), np.arange(90) % 3
    >>> random = np.random.default_rng(0)
    >>> windows = random.lognormal(size=(3, 8, 1))[labels] * random.normal(size=(90, 8, 40))
    >>> fitted = Fitted(setup, fit_reference(windows, labels, setup))
    >>> labelled(fitted, windows[:, ::-1], labels).turn[:2]
    (0.0, True)
    """
    labels = checked_labels(labels, len(windows))
    classes = np.unique(labels)
    most = max(_most(windows) // len(classes), 1)
    rows = np.concatenate([evenly(np.flatnonzero(labels == label), most) for label in classes])
    windows = windows[rows]
    labels = labels[rows]
    turn = find_turn(fitted.reference, windows, fitted.setup, labels, caution=caution)
    if fitted.embed is None or fitted.means is None:
        return Adapted(turn, fitted.means)
    points = fitted.embed(undo_turn(windows, fitted.setup, turn))
    return Adapted(
        turn,
        move_to_labelled(fitted.means, points, labels, rest=fitted.rest, trust=trust, carry=carry),
    )


def _most(windows: np.ndarray) -> int:
    """How many windows are used: fewer of a large grid's, so that adapting stays quick."""
    return int(np.clip(2_000_000 // max(windows[:1].size, 1), 250, 1000))
