"""From a file's annotations, events or markers to a label per sample."""

import bisect
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emgjax.data.formats.table import Column, Table
from emgjax.data.options import DataOptions
from emgjax.data.segments import spelt_like_rest

ANNOTATIONS, MARKERS = "annotations", "markers"
UNUSED = f"The file has annotations. data.label_column={ANNOTATIONS} makes them labels."
_MARKER_NAME = re.compile(r"mark|trig|event|stim|cue|annot", re.IGNORECASE)
_BAD = re.compile(r"bad([_ ]|$)", re.IGNORECASE)  # As MNE marks signal to leave out.
_LONGEST_PULSE = 10  # Samples.
# What recording software writes of its own accord. A check does not end the gesture it falls in.
_CHECK = re.compile(r"impedance", re.IGNORECASE)
_EDGE = re.compile(
    r"recording[ _](start|end|stop|pause|resume)\w*|(start|end|stop)[ _](of[ _])?recording",
    re.IGNORECASE,
)


class Event(NamedTuple):
    """Something said of samples `start:stop`, or of the moment `start` if `stop` is None."""

    start: int
    stop: int | None
    text: str


def with_events(table: Table, events: Sequence[Event], options: DataOptions) -> Table:
    """Adds the column `annotations` or `markers` if `data.label_column` asks for it.

    Annotations are the events that have a duration or, in a file with none, the markers. Those
    are the events without one, and each labels the time until the next.
    """
    asked = options.label_column
    fastest = max(table.columns, key=lambda column: len(column.values))
    events, bad_spans = without_bad(events, len(fastest.values))
    table = replace(table, bad_spans=bad_spans)
    if not events or asked in [column.name for column in table.columns]:
        return table
    if asked is None:
        return replace(table, notes=(*table.notes, UNUSED))
    if asked not in (ANNOTATIONS, MARKERS):
        return table
    labels, notes = as_labels(events, len(fastest.values), by_spans=asked == ANNOTATIONS)
    column = Column(labels, str(asked), rate=fastest.rate)
    return replace(table, columns=(*table.columns, column), notes=(*table.notes, *notes))


def without_bad(
    events: Sequence[Event], samples: int
) -> tuple[list[Event], tuple[tuple[float, float], ...]]:
    """The other events, and the spans of those that are bad, as `Table.bad_spans` has them."""
    bad = (event for event in events if _BAD.match(event.text) and samples)
    spans = tuple((start / samples, stop / samples) for start, stop, _ in bad if stop is not None)
    return [event for event in events if not _BAD.match(event.text)], spans


def as_labels(
    events: Sequence[Event], samples: int, *, by_spans: bool = True
) -> tuple[np.ndarray, list[str]]:
    """(samples,) texts, empty where there is no label, and notes."""
    labels = np.full(samples, "", object)
    spans = [event for event in events if event.stop is not None]
    points = sorted((event for event in events if event.stop is None), key=lambda e: e.start)
    notes = _by_spans(labels, spans, points) if spans and by_spans else _by_points(labels, points)
    return labels, notes


def pulses(column: Column, *, torn: bool = False) -> list[Event]:
    """The markers of a column that is 0 or empty but for single samples. Other columns have none.

    A `torn` row can end in any number, so then only a column that is named for markers has them.
    """
    values = column.values
    marked = np.flatnonzero((values == values) & (values != 0) & (values != ""))
    if not 0 < len(marked) <= len(values) / 20:
        return []
    begins = np.append(True, (np.diff(marked) > 1) | (values[marked[1:]] != values[marked[:-1]]))
    longest = np.diff(np.flatnonzero(begins), append=len(marked)).max()
    convincing = _MARKER_NAME.search(column.name) or (begins.sum() >= 3 and not torn)
    if longest > _LONGEST_PULSE or not convincing:
        return []
    return [Event(int(start), None, str(values[start])) for start in marked[begins]]


def _by_spans(labels: np.ndarray, spans: list[Event], points: list[Event]) -> list[str]:
    overlapped: list[Event] = []
    for span in sorted(spans, key=lambda event: (event.start, -(event.stop or 0))):
        part = labels[max(span.start, 0) : max(span.stop or 0, 0)]
        # One sample may be shared through rounding.
        if len(part) > 1 and part[1] not in ("", span.text):
            overlapped.append(span)
        part[:] = span.text
    # Rest is often only marked where it begins, and lasts until the next gesture.
    starts = sorted([*(span.start for span in spans), len(labels)])
    rests = {p for p in points if spelt_like_rest([p.text]) and 0 <= p.start < len(labels)}
    for rest in (rest for rest in sorted(rests) if not labels[rest.start]):
        labels[rest.start : starts[bisect.bisect(starts, rest.start)]] = rest.text
    points = [p for p in points if p not in rests or labels[p.start] != p.text]
    notes = []
    if overlapped:
        notes.append(f"Annotations overlap, and the later one counts: {_texts(overlapped)}.")
    if points:
        notes.append(
            f"Passed over {len(points)} event(s) without a duration: {_texts(points)}. "
            f"data.label_column={MARKERS} takes the labels from those instead."
        )
    return notes


def _by_points(labels: np.ndarray, points: list[Event]) -> list[str]:
    kept = [point for point in points if not _CHECK.search(point.text)]
    # Of several at one moment, a gesture outlasts the start of the recording.
    kept.sort(key=lambda point: (point.start, not _EDGE.fullmatch(point.text)))
    stops = [point.start for point in kept[1:]] + [len(labels)]
    for (start, _, text), stop in zip(kept, stops, strict=False):
        labels[max(start, 0) : max(stop, 0)] = "" if _EDGE.fullmatch(text) else text
    notes = ["Each event has no duration, and labels the time until the next."] if kept else []
    if others := [p for p in points if _CHECK.search(p.text) or _EDGE.fullmatch(p.text)]:
        notes.append(f"Events that are not gestures: {_texts(others)}.")
    return notes


def _texts(events: list[Event]) -> str:
    texts = list(dict.fromkeys(repr(event.text[:40]) for event in events))
    return ", ".join(texts[:3]) + (f" and {len(texts) - 3} more" if len(texts) > 3 else "")
