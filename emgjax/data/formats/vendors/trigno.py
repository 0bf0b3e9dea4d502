"""Delsys Trigno Discover: rows of sensors, modes, signals, rates and perhaps periods.

A table of markers may stand to the right of the signals.
"""

import re
from dataclasses import replace

from emgjax.data.formats.table import CHANNEL, OTHER, TIME
from emgjax.data.formats.text.header import Header, heading
from emgjax.data.formats.text.top import Top, number


def describe(top: Top) -> Header | None:
    if top.find(r"Application:\W*Trigno Discover") is None:
        return None
    if (modes := top.find(r"sensor mode\b", within=40)) is None:
        return None
    names = top.after(modes)
    start = top.after(names)
    below: dict[str, list[str]] = {}
    while unit := re.search(r"\d (Hz|s)\b", top.text(start)):
        below[unit[1]], start = top.cells(start), top.after(start)
    signals = top.cells(names)
    blanks = [""] * len(signals)
    sensors = top.spanning(top.before(modes), len(signals))
    rates = [number(text.removesuffix("Hz")) for text in below.get("Hz", []) + blanks] + [None]
    columns = []
    for place, (sensor, signal) in enumerate(zip(sensors, signals, strict=False)):
        name, unit_text = re.fullmatch(r"(.*?) ?(?:\(([^()]*)\))?", signal).groups("")  # type: ignore[union-attr]
        role = CHANNEL if re.fullmatch(r"EMG( \d+| [A-D])?", name) else None
        rate = rates[place]
        if name.endswith("Time Series"):
            role, rate = TIME, rate or rates[place + 1]
        elif "Hz" in below and not rate:
            role = OTHER  # The list of markers, which stands beside the signals.
        columns.append(heading(name and f"{sensor}: {name}", unit_text, rate=rate, role=role))
    header = Header(start, tuple(columns))
    titles = (top.cells(line) for line in range(names, start))
    of_markers = next((row for row in titles if {"Type", "Label", "Time (s)"} <= set(row)), None)
    return _with_markers(header, top, of_markers) if of_markers else header


def _with_markers(header: Header, top: Top, titles: list[str]) -> Header:
    """The markers lie in the first rows, whatever their times, and are cut off those rows."""
    first, label, time = map(titles.index, ("Type", "Label", "Time (s)"))
    markers = []
    for row in map(top.cells, range(header.start, len(top.lines))):
        if len(row) > max(label, time) and (seconds := number(row[time])) is not None:
            markers.append((seconds, row[label]))
    mark = re.escape(top.delimiter)
    signals = re.compile(rf'(?:(?:"[^"]*"|[^"{mark}])*{mark}){{{first}}}')

    def without_markers(line: str) -> str:
        return match[0] if (match := signals.match(line)) else line

    columns = header.columns[:first]
    return replace(header, columns=columns, markers=tuple(markers), rewrite=without_markers)
