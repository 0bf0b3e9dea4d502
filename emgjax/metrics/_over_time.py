"""What a wearer gets: decisions on uncut signal, measured against the cues.

An *action* is a run of windows in which one movement is accepted. A window of it is right while a
cue of that movement lasts and for a grace after, since people lag a cue. Otherwise it is wrong.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.errors import UserError
from emgjax.metrics._groups import Groups, as_rows, share
from emgjax.metrics._stream import differs

_SETTLING_SECONDS = 1.0  # Of each cue, which `held` leaves out.
_ROUNDING = 1e-9
_PER_HOUR = "false_activations_per_hour"


class Replayed(NamedTuple):
    """The decisions on one unbroken stretch of signal. Arrays are (windows,), in time order.

    Attributes:
        time: of each window's end, in seconds.
        gesture, accepted: what was decided, and whether it was acted on.
        cues: (start, stop, gesture) in seconds, for each movement that was asked for and that the
            model knows. Rest and unknown gestures have none. A cue with no window only lends grace.
        scored: False for windows whose signal has no label. They are left out of every rate.
        rejected: whether the guard refused the window.
        recording, session: where the stretch is from.
        background: (start, stop, activity) in seconds, for signal in which no gesture is meant.

    >>> from emgjax import metrics
    >>> metrics.Replayed([0.2, 0.4], ["rest", "fist"], [True, True], [(0.1, 0.4, "fist")]).scored
    True
    """

    time: Any
    gesture: Any
    accepted: Any
    cues: Sequence[tuple[float, float, Any]]
    scored: Any = True
    rejected: Any = False
    recording: int = 0
    session: Any = 1
    background: Sequence[tuple[float, float, Any]] = ()


def over_time(
    stretches: Sequence[Replayed], *, stride: float, rest: Any = None, grace_ms: float = 1000.0
) -> dict[str, float]:
    """The measures of all these stretches together, by their names in results.csv.

    `stride` is the seconds between windows, and `rest` the gesture that is no movement.
    docs/metrics.md defines each measure. One that has nothing to count is NaN.

    >>> import numpy as np
    >>> from emgjax import metrics
    >>> time, gesture = np.arange(1, 61), np.zeros(60, int)
    >>> gesture[11:20], gesture[40:43] = 1, 2
    >>> minute = metrics.Replayed(time, gesture, np.ones(60, bool), cues=[(10, 20, 1)])
    >>> scores = metrics.over_time([minute], stride=1.0, rest=0)
    >>> [scores[name] for name in ("wrong_seconds_per_minute", "onset_delay_ms", "gestures_clean")]
    [3.0, 2000.0, 1.0]
    """
    return over_time_each([stretches], stride=stride, rest=rest, grace_ms=grace_ms)[0]


def over_time_each(
    members: Sequence[Sequence[Replayed]], *, stride: float, rest: Any, grace_ms: float
) -> list[dict[str, float]]:
    """`over_time` for many members at once, from each one's stretches."""
    if not (stride > 0 and grace_ms >= 0):
        raise UserError(f"stride must be above 0 and grace_ms at least 0: {stride}, {grace_ms}.")
    signal = _Joined(members, grace_ms / 1000)
    gesture = signal.gesture
    groups = signal.members
    moving = signal.accepted & (gesture != rest)
    changes = signal.starts | differs(moving) | (moving & differs(gesture))
    right, intended, of_cues = _against_cues(signal, moving, changes.cumsum())

    scored = signal.scored
    activities: list[dict[str, np.ndarray]] = [{} for _ in members]
    for member, first, last, activity in signal.background:
        scored[first:last] = False
        counts = np.array([last - first, np.sum(moving[first:last] & changes[first:last])])
        for name in (_PER_HOUR, f"{_PER_HOUR}:{activity}") if first < last else ():
            activities[member][name] = activities[member].get(name, 0) + counts
    wrong = moving & ~right
    within = scored & ~signal.starts
    switches = groups.sum(changes & within) - groups.sum(differs(intended) & within)
    columns = {
        "false_activations_per_minute": 60 * groups.mean(wrong & changes, scored) / stride,
        "wrong_seconds_per_minute": 60 * groups.mean(wrong, scored),
        "instability": share(np.maximum(switches, 0), groups.sum(scored)),
        **of_cues,
        "guard_rejected": groups.mean(signal.rejected, scored),
    }
    return [
        row | {name: 3600 * float(n[1] / n[0]) / stride for name, n in sorted(counted.items())}
        for row, counted in zip(as_rows(columns), activities, strict=True)
    ]


class _Joined:
    """Members' stretches end to end, with the fields of `Replayed`.

    Attributes:
        starts: (windows,) true at the first of each stretch.
        cues: for each, its member, start and gesture.
        marks: (cues, 4) the rows at which each starts, has settled, stops, and loses its grace.
        background: for each activity, its member, its first row, the row after, and its name.
    """

    def __init__(self, members: Sequence[Sequence[Replayed]], grace: float) -> None:
        columns = [(np.empty(0), np.empty(0, int), *[np.empty(0, bool)] * 3)]
        marks = [np.empty((0, 4), int)]
        sizes = np.zeros(len(members), int)
        self.cues = []
        self.background = []
        firsts = [0]
        for member, stretch in ((n, s) for n, stretches in enumerate(members) for s in stretches):
            time, gesture, accepted = map(np.asarray, stretch[:3])
            if not time.shape == gesture.shape == accepted.shape == (time.size,):
                raise UserError("time, gesture and accepted must each have one value per window.")
            flags = (np.full(len(time), flag, bool) for flag in (stretch.scored, stretch.rejected))
            columns.append((time, gesture, accepted, *flags))
            self.cues += [(member, start, cued) for start, _, cued in stretch.cues]
            seconds = [(a, a + _SETTLING_SECONDS, z, z + grace) for a, z, _ in stretch.cues]
            marks.append(firsts[-1] + time.searchsorted(np.add(seconds, _ROUNDING)).reshape(-1, 4))
            for *ends, activity in stretch.background:
                rows = firsts[-1] + time.searchsorted(np.add(ends, _ROUNDING))
                self.background.append((member, *rows, activity))
            firsts.append(firsts[-1] + len(time))
            sizes[member] += len(time)
        joined = map(np.concatenate, zip(*columns[1:] or columns, strict=True))
        self.time, self.gesture, accepted, self.scored, self.rejected = joined
        self.accepted = accepted.astype(bool)
        self.starts = np.bincount(firsts)[:-1] > 0
        self.marks = np.concatenate(marks)
        self.members = Groups(sizes)


def _against_cues(
    signal: _Joined, moving: np.ndarray, action: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Whether each window is right, and the number of its cue or -1; then the measures of cues."""
    member, start, cued = (np.array([cue[k] for cue in signal.cues]) for k in range(3))
    first, settled, last, end = signal.marks.T
    # Every cue's windows with their grace. A window may be among those of two cues.
    cues = Groups(np.maximum(end - first, 0))
    rows = first[cues.index] + cues.places
    hits = moving[rows] & (signal.gesture[rows] == cued[cues.index])
    right = np.zeros_like(moving)
    right[rows[hits]] = True
    lasting = rows < last[cues.index]
    intended = np.full(len(moving), -1)
    np.maximum.at(intended, rows[lasting], cues.index[lasting])

    first_hit = cues.first_and_last(hits)[0]
    hit = (first_hit >= 0) & (first < last)
    # An action that is right for a neighbouring cue does not count against this one.
    ends = cues.first_and_last(hits | (moving & ~right)[rows])
    earliest, latest = (np.append(action[rows], 0)[at] for at in ends)
    held = cues.mean(hits, lasting & (rows >= settled[cues.index]))
    members = Groups(np.bincount(member.astype(int), minlength=len(signal.members)))
    delays = signal.time[rows[first_hit[hit]]] - start[hit]
    measures = {
        "gestures_found": members.mean(hit, first < last),
        "gestures_clean": members.mean(hit & (earliest == latest), first < last),
        "onset_delay_ms": 1000 * members.among(hit).median(delays),
        "held": members.mean(held, ~np.isnan(held)),
    }
    return right, intended, measures
