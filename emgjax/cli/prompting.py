"""Showing a wearer cues in the terminal, while their signal is collected."""

import math
import shutil
import sys
import time
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.rows import runs
from emgjax.data.devices import Device
from emgjax.data.health import find_faults
from emgjax.data.pace import PATIENCE_SECONDS, Pace
from emgjax.data.recorded import ACTIVITY, REST

Cue = tuple[str, float]
"""A label, and for how many seconds it is shown."""

_BARS = " ▁▂▃▄▅▆▇█"
_REDRAW_SECONDS = 0.1
_WINDOW_SECONDS = 0.2


class Stalled(UserError):
    """The signal stopped, came in a rush or was lost, so that it does not match the cues."""


class Line:
    """A line that is redrawn in place at a terminal. Elsewhere only new headings are printed."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream, self._heading, self._drawn = stream or sys.stderr, "", -math.inf

    def due(self, heading: str) -> bool:
        late = self._stream.isatty() and time.monotonic() - self._drawn >= _REDRAW_SECONDS
        return late or heading != self._heading

    def show(self, heading: str, detail: str = "") -> None:
        if self._stream.isatty():
            text = f"{heading}  {detail}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{text}\x1b[K", end="", file=self._stream, flush=True)
        elif heading != self._heading:
            print(heading, file=self._stream, flush=True)
        self._heading, self._drawn = heading, time.monotonic()

    def say(self, text: str) -> None:
        """A line that stays."""
        print("\r\x1b[K" * self._stream.isatty() + text, file=self._stream, flush=True)
        self._heading = ""


def follow(device: Device, cues: Sequence[Cue], line: Line, title: str) -> tuple[np.ndarray, list]:
    """Shows the cues in turn. Returns (samples, channels), and the cue of each sample.

    Whatever the device had sent before is dropped.
    """
    labels = [label for label, seconds in cues for _ in range(round(seconds * device.rate))]
    ends = np.cumsum([round(seconds * device.rate) for _, seconds in cues])
    pace = _in_step(device, line)
    chunks = []
    count = 0
    while count < len(labels):
        chunk = device.read()
        if not pace.in_step(0 if chunk is None else len(chunk)):
            cause = pace.trouble() or ""
            raise Stalled(f"The signal fell out of step with the cues. {cause}".strip())
        if chunk is not None:
            chunks.append(chunk)
            count += len(chunk)
        now = min(int(np.searchsorted(ends, count, "right")), len(cues) - 1)
        if chunks and line.due(heading := f"{title}: {_instruction(cues, now)}"):
            left = math.ceil(max(ends[now] - count, 0) / device.rate)
            recent = np.concatenate(chunks[-100:])[-round(device.rate / 2) :]
            line.show(heading, f"{left:2d} s  {_levels(recent, chunks[0])}  {faults_in(recent)}")
    signal = np.concatenate(chunks)[: len(labels)]
    _check_whole(signal, device.rate)
    return signal, labels


def _check_whole(signal: np.ndarray, rate: float) -> None:
    """A window with one missing sample is lost, so even a small share of them can spoil a take."""
    present = np.isfinite(signal).all(1)
    lengths = [stop - start for start, stop in runs(present)]
    whole = sum(length for length in lengths if length >= _WINDOW_SECONDS * rate)
    if not present.all() and 2 * whole < len(signal):
        raise Stalled(
            f"{1 - present.mean():.0%} of the samples were lost or unreadable, which leaves too "
            "little unbroken signal. For a radio link, move the receiver nearer."
        )


def faults_in(signal: np.ndarray, rate: float | None = None) -> str:
    """Such as "ch3 flat, ch5 clipped". With the rate, it also finds mains hum."""
    present = np.isfinite(signal).any(1)
    faults = find_faults(signal[present], rate, envelope=not rate) if present.sum() > 1 else ()
    lost = [f"{np.sum(~present)} samples lost"] * (not present.all())
    return ", ".join([*lost, *(f"ch{fault.channel + 1} {fault.kind}" for fault in faults)])


def _instruction(cues: Sequence[Cue], now: int) -> str:
    label, coming = cues[now][0], cues[now + 1 : now + 2]
    if label == REST:
        return f"relax, next is {coming[0][0]}" if coming else "relax"
    return "type, write and move about, with no gesture" if label == ACTIVITY else f"NOW {label}"


def _levels(recent: np.ndarray, first: np.ndarray) -> str:
    """A bar per electrode. Each step is a doubling, and the second is the level at the start."""
    spread, usual = (np.nan_to_num(np.std(signal, axis=0)) for signal in (recent, first))
    with np.errstate(all="ignore"):
        steps = 2 + np.log2(spread / (np.median(usual) or np.median(spread)))
    return "".join(_BARS[int(step)] for step in np.nan_to_num(steps).clip(0, len(_BARS) - 1))


def _in_step(device: Device, line: Line) -> Pace:
    """Drops samples until they come at their own rate."""
    pace = Pace(device.rate)
    while pace.waited < PATIENCE_SECONDS:
        chunk = device.read()
        if pace.in_step(0 if chunk is None else len(chunk)):
            return pace
        if pace.waited > PATIENCE_SECONDS / 5 and line.due(
            heading := "Waiting for a steady signal"
        ):
            line.show(heading)
    silence = f"No samples came for {PATIENCE_SECONDS:.0f} s. Check that the device is on."
    raise UserError(pace.trouble() or silence)
