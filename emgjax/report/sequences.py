"""One test sequence, decision by decision (Tam, Fig. 8)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from emgjax.experiment.folder.predictions import Predictions
from emgjax.report.decisions import gesture, name_ticks, whose
from emgjax.report.page import BAD, FAINT, GOOD, UNKNOWN, Page, label
from emgjax.report.spaces import MOST_NAMED_CLASSES, class_colours
from emgjax.report.studies import Entry, Study

_LEAST_SECONDS, _MOST_SECONDS, _LEAD_IN_SECONDS = 20, 120, 10
_COLUMNS = 600
_MOST_TRACE_POINTS = 1500
_PANEL = (5.4, 2.3)


class _Shown(NamedTuple):
    """The windows `rows` of an entry's example."""

    entry: Entry
    rows: slice


def shown_rows(member: Predictions) -> slice:
    """Whole recordings from the first with a transition, or else the first test windows.

    The limits are in seconds, so that the stride does not decide how much is seen.
    """
    least, most, lead_in = (
        math.ceil(seconds / member.stride)
        for seconds in (_LEAST_SECONDS, _MOST_SECONDS, _LEAD_IN_SECONDS)
    )
    if member.steady.all():
        return slice(0, min(most, len(member.steady)))
    transition = int(np.argmin(member.steady))
    start = max(
        int(np.argmax(member.recording == member.recording[transition])), transition - lead_in
    )
    ends = np.append(np.flatnonzero(np.diff(member.recording)) + 1, len(member.recording))
    end = ends[min(int(np.searchsorted(ends, start + least)), len(ends) - 1)]
    return slice(start, min(int(end), start + most))


def clean_percent(confidence: np.ndarray, correct: np.ndarray) -> int:
    """The least rejection rate, in whole percent, that leaves no wrong decision accepted."""
    rejected = np.sum(confidence <= confidence[~correct].max(initial=-np.inf))
    return math.ceil(100 * rejected / len(confidence))


def threshold_at(confidence: np.ndarray, percent: int) -> float:
    """The threshold that rejects `percent` of the windows, under 100, or fewer where they tie."""
    return float(np.sort(confidence)[percent * len(confidence) // 100])


def timeline(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    caption = (
        f"Up to {_MOST_SECONDS} s of test windows, laid end to end, without and with each "
        f"method's own threshold. A mark is at least one window. {whose(entries)}"
    )
    with page.figure("timeline", caption, 2 * len(entries), columns=2, size=_PANEL) as panels:
        for entry, before, after in zip(entries, panels[::2], panels[1::2], strict=True):
            shown = _Shown(entry, rows := shown_rows(entry.example))
            decided, accepted = entry.example.prediction[rows], entry.example.accepted[rows]
            _decisions(before, study, shown, decided, np.ones_like(accepted))
            _decisions(after, study, shown, decided, accepted, named=False)
            label(before, f"{entry.name}\nbefore rejection", "seconds")
            label(after, f"{entry.name}\nafter rejection", "seconds")


def matched_rejection(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    """Nothing, unless the test has transitions."""
    entries = [entry for entry in entries if not entry.example.steady.all()]
    if not entries:
        return
    shown = [_Shown(entry, shown_rows(entry.example)) for entry in entries]
    windows = [_windows(one) for one in shown]
    needed = [clean_percent(confidence, correct) for _, confidence, correct in windows]
    percent = min(needed) % 100
    rate = (
        f"Every method rejects its least confident {percent}% of the windows (dotted line): the "
        "first whole percentage at which one of them has no wrong decision left."
        if min(needed) < 100
        else "No rate of rejection rids any method of its wrong decisions, so none is applied."
    )
    caption = (
        "Left: the confidence over time, scaled to run from 0 to 1, in the colour of the predicted "
        f"gesture and on that of the true one. Right: the decisions. {rate} This rate is found "
        "from the labels of this one test sequence, as Tam does, so it is an illustration and no "
        f"operating point. {whose(entries)}"
    )
    colours = class_colours(entries)
    with page.figure(
        "matched_rejection", caption, 2 * len(entries), columns=2, size=_PANEL
    ) as panels:
        for one, (prediction, confidence, correct), clean, left, right in zip(
            shown, windows, needed, panels[::2], panels[1::2], strict=True
        ):
            threshold = threshold_at(confidence, percent)
            accepted = confidence >= threshold
            _trace(left, study, one, threshold, colours)
            _decisions(right, study, one, prediction, accepted)
            until = (
                f"none wrong once {clean}% are rejected" if clean < 100 else "errors at every rate"
            )
            label(left, f"{one.entry.name}\n{until}", "seconds", "confidence")
            wrong = np.mean(~correct[accepted])
            label(
                right,
                f"{np.mean(~accepted):.0%} rejected\n{wrong:.1%} of the rest wrong",
                "seconds",
            )


def _windows(shown: _Shown) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Prediction, confidence and whether it is right, before any decision rule."""
    member = shown.entry.example
    columns = member.per_window or (member.label, member.prediction, member.confidence)
    truth, prediction, confidence = (column[shown.rows] for column in columns)
    return prediction, confidence, truth == prediction


def _decisions(
    axes: Axes,
    study: Study,
    shown: _Shown,
    decided: np.ndarray,
    acted: np.ndarray,
    *,
    named: bool = True,
) -> None:
    member = shown.entry.example
    labels = np.union1d(member.classes, member.label[shown.rows])
    truth, decided = np.searchsorted(labels, [member.label[shown.rows], decided])
    seconds, thick = len(truth) * member.stride, min(7, 80 / (len(labels) + 1))
    for name, colour, width, rows, level in (
        ("true gesture", FAINT, thick, np.ones_like(acted), truth),
        ("correct", GOOD, thick / 2, acted & (truth == decided), decided),
        ("wrong", BAD, thick / 2, acted & (truth != decided), decided),
        ("rejected", "#555555", thick / 2, ~acted, np.full(len(truth), len(labels))),
    ):
        x, y = _bars(rows, level, len(labels) + 1)
        axes.plot(seconds * x, y, color=colour, lw=width, solid_capstyle="butt", label=name)
    axes.set(xlim=(0, seconds), ylim=(len(labels) + 0.7, -0.7), yticks=[])
    if named:
        names = [gesture(study, name, name in member.classes) for name in labels]
        name_ticks(axes.yaxis, [*names, "rejected"], most=13)


def _bars(rows: np.ndarray, level: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """A broken line, with x from 0 to 1, that covers the windows `rows` at their `level`.

    Windows are gathered into columns, so that a lone one shows and a fine stride costs no more.
    """
    columns = min(len(rows), _COLUMNS)
    marked = np.zeros((levels, columns), np.int8)
    marked[level[rows], np.flatnonzero(rows) * columns // len(rows)] = 1
    y, edges = np.nonzero(np.diff(marked, prepend=0, append=0))
    breaks = np.full(len(edges) // 2, np.nan)
    return np.c_[edges.reshape(-1, 2) / columns, breaks].ravel(), y[::2].repeat(3)


def _trace(axes: Axes, study: Study, shown: _Shown, threshold: float, colours: dict) -> None:
    member, (prediction, confidence, _) = shown.entry.example, _windows(shown)
    truth, every = member.label[shown.rows], math.ceil(len(confidence) / _MOST_TRACE_POINTS)
    least, span = confidence.min(), np.ptp(confidence) or 1
    time, height = (
        member.stride * np.arange(len(truth))[::every],
        (confidence[::every] - least) / span,
    )
    for name in member.classes.tolist():
        own = prediction[::every] == name
        # Each line reaches the next point, or a lone window would not be drawn.
        own[1:] |= own[:-1]
        key = study.gesture(name) * (len(colours) <= MOST_NAMED_CLASSES)
        axes.plot(time, np.where(own, height, np.nan), color=colours[name], lw=0.9, label=key)
        edges = np.flatnonzero(np.diff(truth == name, prepend=False, append=False)) * member.stride
        spans = [(start, end - start) for start, end in edges.reshape(-1, 2)]
        axes.broken_barh(spans, (0, 1), color=colours[name], alpha=0.15, lw=0)
    axes.axhline((threshold - least) / span, linestyle=":", color=UNKNOWN, lw=0.8)
    axes.set(xlim=(0, len(truth) * member.stride), ylim=(0, 1.05), yticks=(0, 0.5, 1))
