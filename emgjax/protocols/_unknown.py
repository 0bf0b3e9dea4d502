"""Protocols that test on gestures that were never trained."""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import Name
from emgjax.protocols._checks import finished
from emgjax.protocols._fold import Fold
from emgjax.protocols._pool import Choices, Pool
from emgjax.protocols._windows import Windows


def leave_class_out(
    windows: Windows, *, unknown: tuple[Name, ...] | None = None, **choices: Unpack[Choices]
) -> list[Fold]:
    """Tam, III-F3: each gesture, or each of `unknown`, is left untrained in turn.

    The first repetition validates. The test set is the last two repetitions of the known gestures
    (one, if there are only three) and every repetition of the unknown one.

    >>> import numpy as np
    >>> from emgjax import protocols
    >>> windows = protocols.Windows.from_arrays(np.tile([0, 1, 2], 4), np.repeat([1, 2, 3, 4], 3))
    >>> (fold,) = protocols.leave_class_out(windows, unknown=(2,))
    >>> windows.label[fold.train], windows.label[fold.test]
    (array([0, 1]), array([2, 2, 0, 1, 2, 0, 1, 2]))
    """
    pool, folds = Pool.of(windows, choices), []
    for own in pool.by_subject():
        present, labels = own.enough_repetitions(), own.present("label")
        last = present[-2:] if len(present) > 3 else present[-1:]
        repetitions = own.split_repetitions(usual_test=last, validate_first=True)
        for left_out in labels if unknown is None else own.codes("label", unknown):
            known = set(labels) - {left_out}
            train, validation, test = (own.where(repetition=r, label=known) for r in repetitions)
            test = np.union1d(test, own.where(label=[left_out]))
            folds.append(Fold(f"without_{windows.labels[left_out]}", train, validation, test))
    return finished(pool, folds, unknowns=True)


def open_set(
    windows: Windows,
    *,
    known: int | tuple[Name, ...] | None = None,
    background: int | tuple[Name, ...] = 1,
    unknown: int | tuple[Name, ...] | None = None,
    draws: int = 3,
    pooled: bool = False,
    leaky_window_split: bool = False,
    most_known: int | None = None,
    **choices: Unpack[Choices],
) -> list[Fold]:
    """Liu, IV-B: `holdout`, with some gestures as a background and some seen only in the test.

    Each role is a tuple of gestures, or a number of them to draw from the seed. By default just
    over half are known, but no more than `most_known`, and all that are left are unknown. Every
    subject gets the same draws, and with `pooled` one model per draw is trained on them all.
    `leaky_window_split` is Wu's random 64/16/20 split, in which neighbouring, overlapping windows
    land on both sides.

    >>> import numpy as np
    >>> from emgjax import protocols
    >>> windows = protocols.Windows.from_arrays(np.tile([0, 1, 2], 4), np.repeat([1, 2, 3, 4], 3))
    >>> (fold,) = protocols.open_set(windows, known=(0, 1), background=0)
    >>> windows.label[fold.train], windows.label[fold.test]
    (array([0, 1, 0, 1]), array([0, 1, 2]))
    """
    pool, rng = Pool.of(windows, choices), np.random.default_rng(choices.get("seed", 0))
    labels = pool.present("label")
    roles = (
        _usual_known(pool, len(labels), most_known) if known is None else known,
        background,
        unknown,
    )
    if draws < 1:
        raise UserError("protocol.draws must be at least 1.")
    if leaky_window_split and pool.test_repetitions:
        raise UserError("protocol.leaky_window_split ignores repetitions: drop test_repetitions.")
    drawn = any(isinstance(role, int) and role > 0 for role in roles)
    casts = [_cast(pool, labels, roles, rng) for _ in range(draws if drawn else 1)]
    window_seed = rng.integers(2**32)

    def split(own: Pool) -> list[np.ndarray]:
        if not leaky_window_split:
            return [own.where(repetition=repetitions) for repetitions in own.split_repetitions()]
        pool.warn("protocol.leaky_window_split leaks test signal into training.")
        rows = np.random.default_rng(window_seed).permutation(own.where())
        return np.split(rows, [int(0.64 * len(rows)), int(0.8 * len(rows))])

    splits, folds = [split(own) for own in pool.by_subject()], []
    for parts in (
        [[np.concatenate(rows) for rows in zip(*splits, strict=True)]] if pooled else splits
    ):
        train, validation, test = (dataclasses.replace(pool, rows=np.sort(part)) for part in parts)
        for draw, (seen, backdrop, unseen) in enumerate(casts, 1):
            fold = Fold(
                f"draw_{draw}",
                train.where(label=seen),
                validation.where(label=seen),
                test.where(label=seen + unseen),
                background=train.where(label=backdrop),
            )
            folds.append(fold)
    return finished(pool, folds, unknowns=True)


def _usual_known(pool: Pool, gestures: int, most: int | None) -> int:
    count = gestures // 2 + 1
    if most is None:
        return count
    if most < 2:
        raise UserError(f"protocol.most_known must be at least 2, not {most}.")
    if count < most:
        pool.warn(
            f"The data have {gestures} gestures, so {count} are known, not protocol.most_known="
            f"{most}. protocol.known sets another number."
        )
    return min(count, most)


def _cast(
    pool: Pool,
    labels: list[int],
    roles: tuple[int | tuple[Name, ...] | None, ...],
    rng: np.random.Generator,
) -> list[list[int]]:
    """The known, background and unknown labels of one draw."""
    cast = [pool.codes("label", role) if isinstance(role, Sequence) else [] for role in roles]
    listed = [label for own in cast for label in own]
    free = [label for label in rng.permutation(labels).tolist() if label not in listed]
    counts = [role for role in roles if isinstance(role, int)]
    for own, role in zip(cast, roles, strict=True):
        if not isinstance(role, Sequence):
            own += free[:role]
            free = free[len(own) :]
    distinct = len({label for own in cast for label in own}) == sum(map(len, cast))
    if not (distinct and cast[2] and min(counts, default=0) >= 0) or (
        sum(counts) + len(listed) > len(labels)
    ):
        raise UserError(
            f"protocol.known, background and unknown are {roles}, for {len(labels)} gestures. No "
            "gesture may have two roles, and at least one must be unknown."
        )
    return cast
