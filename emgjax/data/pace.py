"""Whether a live signal keeps to the clock, and what is wrong if it does not."""

import itertools
import time
from collections import deque
from collections.abc import Callable

import numpy as np

# Signal is in step if its lag behind the clock has varied by no more than the jitter, for so long.
_JITTER_SECONDS = 0.25
_STEADY_SECONDS = 0.4
_FIRST_DRIFT_SECONDS = 0.04  # Between the least lags in the two halves of that time.
_RATE_TOLERANCE = 0.1
_MEMORY_SECONDS = 3.0
PATIENCE_SECONDS = 10.0


class Pace:
    """Tells fresh samples from a backlog, and from a signal that has another rate."""

    def __init__(self, rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate = rate
        self._clock = clock
        self._samples = 0
        self._lags = deque[tuple[float, float]]()
        self._lags_in_step = deque[tuple[float, float]]()
        self._arrivals = deque[tuple[float, int]]()
        self._last_in_step = clock()

    @property
    def waited(self) -> float:
        """For how many seconds the signal has not been in step."""
        return self._clock() - self._last_in_step

    def in_step(self, arrived: int) -> bool:
        """Whether samples have been coming at their own rate. Call it after every read."""
        now = self._clock()
        # The lag before these samples shows a stall of this process too.
        for samples in (self._samples, self._samples + arrived):
            self._lags.append(latest := (now, now - samples / self._rate))
        self._samples += arrived
        self._arrivals.extend([(now, self._samples)] * bool(arrived))
        _forget(self._lags, now - _STEADY_SECONDS)
        _forget(self._arrivals, now - _MEMORY_SECONDS)
        _forget(self._lags_in_step, now - _MEMORY_SECONDS)
        if not (self._is_steady(now) and self._keeps_the_rate(*latest)):
            self._lags_in_step.clear()
            return False
        self._lags_in_step.append(latest)
        self._last_in_step = now
        return True

    def trouble(self) -> str | None:
        """What is wrong with the samples that have lately come, and the cure. None if none have."""
        if len(self._arrivals) < 2 or self._clock() - self._arrivals[-1][0] > _MEMORY_SECONDS / 2:
            return None
        times, counts = np.transpose(self._arrivals)
        pauses = np.diff(times)
        long = np.flatnonzero(pauses > 0.8 * _JITTER_SECONDS)
        first, last = (long[0], long[-1]) if len(long) > 1 else (0, -1)  # From burst to burst.
        rate = (counts[last] - counts[first]) / max(times[last] - times[first], 1e-3)
        if abs(rate / self._rate - 1) > _RATE_TOLERANCE:
            return (
                f"About {rate:.0f} samples come a second, where {self._rate:g} are expected. Check "
                "the device's rate, and that no samples are lost on the way."
            )
        if len(long) > 1:
            return (
                f"The samples come in bursts, about every {np.median(pauses[long]):.1f} s, "
                "too late to act on. For a USB dongle such as the Cyton's, set the FTDI latency "
                "timer to 1 ms: on Linux in /sys/bus/usb-serial/devices/ttyUSB0/latency_timer, and "
                "on Windows in the port's advanced settings. A script must flush each row."
            )
        return "The samples come unevenly. Check the connection, and close other busy programs."

    def _is_steady(self, now: float) -> bool:
        lags = [lag for _, lag in self._lags]
        return (
            self._lags[0][0] <= now - _STEADY_SECONDS and max(lags) - min(lags) <= _JITTER_SECONDS
        )

    def _keeps_the_rate(self, now: float, lag: float) -> bool:
        """At another rate the lag drifts. Jitter only adds to a lag, so the least ones tell."""
        if self._lags_in_step:
            then, lag_then = self._lags_in_step[0]
            return abs(lag - lag_then) <= _JITTER_SECONDS + _RATE_TOLERANCE * (now - then)
        halves = itertools.groupby(self._lags, lambda entry: entry[0] > now - _STEADY_SECONDS / 2)
        least = [min(lag for _, lag in half) for _, half in halves]
        return abs(least[-1] - least[0]) <= _FIRST_DRIFT_SECONDS


def _forget(entries: deque, before: float) -> None:
    """Keeps one entry from before that time."""
    while len(entries) > 1 and entries[1][0] <= before:
        entries.popleft()
