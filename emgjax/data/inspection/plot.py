"""The picture of signal and spectrum that `emgjax inspect` saves."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._common.files import replacing
from emgjax.data import health
from emgjax.data.inspection.survey import Group
from emgjax.data.inspection.wording import printable

_PLOTTED_GROUPS = 4
_PLOTTED_CHANNELS = 16
_PLOTTED_SECONDS = 60
_PLOTTED_TAKES = 110
_SOUND, _FAULTY, _ACTIVE = "#33658a", "#d1495b", "#e69f00"


def draw(groups: list[Group], path: Path) -> None:
    """Draws the example recording of each of the first few groups."""
    import matplotlib
    from matplotlib.figure import Figure

    groups = groups[:_PLOTTED_GROUPS]
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(13, 5 * len(groups)), layout="constrained")
        widths = (2, 1, 1) if any(group.rests_round_gestures for group in groups) else (2, 1)
        panels = figure.subplots(len(groups), len(widths), squeeze=False, width_ratios=widths)
        for group, (left, right, *further) in zip(groups, panels, strict=True):
            kinds = defaultdict(list)
            for fault in group.example_faults:
                kinds[fault.channel].append(fault.kind)
            _draw_signal(left, group, kinds)
            _draw_spectrum(right, group, kinds)
            for axes in further:
                _draw_onsets(axes, group)
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=110)


def _draw_signal(axes: Any, group: Group, faults: dict[int, list[str]]) -> None:
    """Channels on one scale, one below the other. Of many, the faulty ones are shown first."""
    recording, rate = group.example, group.setup.rate
    signal = recording.signal[: round(_PLOTTED_SECONDS * (rate or 1000))]
    count = signal.shape[1]
    spread = np.linspace(0, count - 1, min(count, _PLOTTED_CHANNELS)).round().astype(int).tolist()
    shown = sorted(list(dict.fromkeys([*faults, *spread]))[:_PLOTTED_CHANNELS])
    traces = np.ma.masked_invalid(signal[:, shown])
    traces = traces - np.ma.median(traces, axis=0)
    heights = np.percentile(np.abs(traces.filled(0)), 99.9, axis=0)
    spacing = 2 * float(np.percentile(heights, 75) or heights.max() or 1)
    times = np.arange(len(signal)) / (rate or 1)
    ticks = []
    for row, channel in enumerate(shown):
        # A wild channel is shrunk, or it would hide its neighbours.
        shrink = max(1, round(1.5 * heights[row] / spacing))
        colour = _FAULTY if channel in faults else _SOUND
        axes.plot(times, traces[:, row] / shrink / spacing - row, color=colour, linewidth=0.5)
        name = printable(group.names[channel][:24]) if group.names else ""
        tick = f"{channel} {name}".strip() + (f" (1/{shrink} size)" if shrink > 1 else "")
        ticks.append("\n".join([tick, *faults.get(channel, [])[:1]]))
    axes.set_yticks(-np.arange(len(shown)), ticks, fontsize=8)
    gestures = [s for s in recording.segments if s.start < len(signal)]
    for segment in [s for s in gestures if s.label != group.setup.rest][:40]:
        start, stop = times[segment.start], times[min(segment.stop, len(times)) - 1]
        axes.axvspan(start, stop, facecolor="0.93", edgecolor="0.7", linewidth=0.5, zorder=0)
        name = str(group.setup.gestures.get(segment.label, segment.label))
        room = max(3, int(130 * (stop - start) / (times[-1] or 1)))
        axes.text((start + stop) / 2, 0.55, printable(name[:room]), ha="center", fontsize=8)
    for edge in group.example_active or () if group.rests_round_gestures else ():
        axes.axvline(min(edge / (rate or 1), times[-1]), color=_ACTIVE)
    origin = " (simulated)" if group.setup.simulated else ""
    axes.margins(x=0)
    axes.set(
        title=f"{printable(recording.source[-60:])}{origin}: {len(shown)} of {count} channels",
        xlabel="time (s)" if rate else "sample",
        ylabel=f"channel, {spacing:.3g} units apart",
        ylim=(0.3 - len(shown), 0.7 + len(shown) / 30),
    )


def _draw_spectrum(axes: Any, group: Group, faults: dict[int, list[str]]) -> None:
    frequencies, power = health.spectrum(group.example.signal, group.setup.rate or 1)
    decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
    for channel, curve in enumerate(decibels.T):
        colour = _FAULTY if channel in faults else _SOUND
        axes.plot(frequencies[1:], curve[1:], color=colour, linewidth=0.7, alpha=0.7)
    axes.margins(x=0)
    axes.set(
        title="Spectra" + (", faulty channels in red" if faults else ""),
        xlabel="frequency (Hz)" if group.setup.rate else "cycles per sample",
        ylabel="power density (dB)",
    )


def _draw_onsets(axes: Any, group: Group) -> None:
    rate = group.setup.rate or 1
    takes = [entry for entry in group.entries if entry.whole_take][:_PLOTTED_TAKES]
    for row, take in enumerate(takes, 1):
        axes.barh(row, take.samples / rate, color="0.88")
        if take.active:
            start, stop = np.divide(take.active, rate)
            axes.barh(row, stop - start, left=start, color=_ACTIVE)
    axes.margins(0)
    axes.invert_yaxis()
    axes.set(
        title="From onset to release, where clear",
        xlabel="time (s)" if group.setup.rate else "sample",
        ylabel="take",
    )
