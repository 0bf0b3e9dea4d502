"""Figures of the replayed signal: gestures found against false activations, and a timeline."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from emgjax import metrics
from emgjax.experiment.folder.results import over_time
from emgjax.report.decisions import name_ticks, whose
from emgjax.report.page import BAD, COLOURS, FAINT, GOOD, Page, label
from emgjax.report.studies import Entry, Study, defined_mean

_REJECTED = (0, 0.05, 0.15, 0.3, 0.5, 0.7)  # Shares of the test windows, which set the thresholds.
_MOST_WINDOWS = 60_000  # The rule runs on each of them at each threshold.
_SECONDS = 45  # Of cued signal in a timeline, and again of background.


def trade_off(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    entries = [entry for entry in entries if _can_decide_again(entry)]
    if not entries:
        return
    sizes = np.cumsum([sum(len(s.time) for s in one.replayed) for one in entries[0].per_subject])
    count = max(int(np.sum(sizes <= _MOST_WINDOWS)), 1)
    idle = study.has("false_activations_per_hour")
    caption = (
        f"Gestures found against false activations {'in background' if idle else 'between cues'}, "
        "as the threshold changes. The large mark is at the method's own threshold. Higher and "
        f"further left is better. Means over the first fold of {count} of {len(study.subjects)} "
        "subjects."
    )

    def point(entry: Entry, rejected: float | None = None) -> np.ndarray:
        figures = []
        for member in entry.per_subject[:count]:
            level = None if rejected is None else np.quantile(member.confidence, rejected)
            stretches = member.replayed if level is None else member.replayed_at(level)
            (scores,) = over_time([stretches], member, entry.method)
            false = scores.get("false_activations_per_hour", np.nan)
            false = false if idle else 60 * scores["false_activations_per_minute"]
            figures.append((false, scores["gestures_found"]))
        return defined_mean(figures)

    with page.figure("found_against_false", caption, size=(5.2, 3.1)) as (axes,):
        for entry, colour in zip(entries, itertools.cycle(COLOURS)):
            own = point(entry)
            curve = [point(entry, share) for share in _REJECTED]
            x, y = np.transpose(sorted([own, *curve], key=lambda xy: (xy[1], xy[0])))
            axes.plot(x, y, ".-", color=colour, lw=1, ms=3, clip_on=False)
            axes.plot(*own, "o", color=colour, ms=7, label=entry.name, clip_on=False)
        axes.set_xscale("symlog", linthresh=10)
        axes.xaxis.set_major_formatter("{x:g}")
        label(axes, "", "false activations an hour", "gestures found", xlim=0, ylim=(0, 1.02))


def actions(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    entries = [entry for entry in entries if entry.example.replayed]
    if not entries:
        return
    caption = (
        "Cues, and what the recogniser acted on, in the first stretches of the uncut test signal, "
        f"laid end to end. Background signal is shaded. {whose(entries)}"
    )
    with page.figure("actions", caption, len(entries), columns=1, size=(8, 1.9)) as panels:
        for axes, entry in zip(panels, entries, strict=True):
            member = entry.example
            rest = str(study.setup.rest)
            movements = [name for name in member.classes.tolist() if str(name) != rest]
            grace = entry.method.settings["metrics.grace_ms"] / 1000
            shown = 0.0
            for wanted in ("cues", "background"):
                limit = shown + _SECONDS
                for stretch in (s for s in member.replayed if getattr(s, wanted)):
                    if shown < limit:
                        shown = _draw(axes, stretch, movements, grace, shown, limit)
            axes.set(xlim=(0, shown or 1), ylim=(len(movements) - 0.4, -0.6))
            name_ticks(axes.yaxis, [study.gesture(name) for name in movements], most=12)
            label(axes, entry.name, "seconds")


def _draw(
    axes: Axes, stretch: metrics.Replayed, movements: list, grace: float, at: float, limit: float
) -> float:
    """Draws a stretch from `at` seconds on the axis, up to `limit`. Returns where it ends."""
    time = stretch.time
    shift = at - stretch.time[0]
    end = min(time[-1] + shift, limit)
    thick = min(9, 70 / len(movements))
    bars = defaultdict[tuple, list](list)

    def bar(start: float, stop: float, gesture: Any, name: str, colour: str, width: float) -> None:
        if (span := np.clip([start + shift, stop + shift], at, end))[0] < span[1]:
            bars[name, colour, width] += [(x, movements.index(gesture)) for x in (*span, np.nan)]

    for start, stop, _ in stretch.background:
        axes.axvspan(*np.clip([start + shift, stop + shift], at, end), color="#f4ecd8", lw=0)
    for cue in stretch.cues:
        bar(*cue, "cue", FAINT, thick)
    moving = stretch.accepted & np.isin(stretch.gesture, movements)
    right = np.zeros_like(moving)
    for start, stop, gesture in stretch.cues:
        right |= (stretch.gesture == gesture) & (start < time) & (time <= stop + grace)
    states = zip(moving, right, stretch.gesture.tolist(), strict=True)
    first = 0
    for (acts, is_right, gesture), run in itertools.groupby(states):
        last = first + len(list(run))
        if acts:
            name, colour = ("right action", GOOD) if is_right else ("wrong action", BAD)
            bar(
                time[first],
                max(time[last - 1], time[first] + 0.15),
                gesture,
                name,
                colour,
                thick / 2,
            )
        first = last
    for (name, colour, width), points in bars.items():
        axes.plot(*np.transpose(points), color=colour, lw=width, label=name, solid_capstyle="butt")
    return end


def _can_decide_again(entry: Entry) -> bool:
    return bool(entry.example.replayed) and "decision" not in entry.method.custom
