"""Recordings that were stopped and started again, or that lost packets: each becomes a gap."""

import numpy as np

_BYTE = 256


def advances(counts: np.ndarray) -> np.ndarray | None:
    """(rows - 1,) by how many samples a packet counter advances. None if it is no such counter."""
    steps = np.diff(counts.astype(float))
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    if usual not in (1, 2) or np.mean(steps == usual) < 0.7:
        return None
    wrap = np.nanmax(counts) - np.nanmin(counts) + usual
    # A count that starts again at any other number is of each trial's rows.
    wraps = wrap <= _BYTE or np.log2(wrap) % 1 == 0
    steps = np.where(steps < 0, steps + wrap if wraps else usual, steps)
    return np.maximum(np.nan_to_num(steps, nan=usual) // usual, 1)


def gap_lengths(pauses: np.ndarray, recorded: int) -> np.ndarray:
    """Whole steps to leave empty for pauses of these lengths, beside `recorded` steps of signal.

    Pauses keep their length unless together they outlast the signal, and so could fill the memory.
    """
    share = recorded / len(pauses) if pauses.sum() > recorded else np.inf
    return np.maximum(np.round(np.minimum(pauses, share)), 1).astype(int)


def with_gaps(values: np.ndarray, places: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`values` with `lengths` rows of NaN before the rows `places`."""
    if not len(places):
        return values
    return np.insert(values.astype(float), np.repeat(places, lengths), np.nan, axis=0)


def pause_notes(seconds: np.ndarray) -> tuple[str, ...]:
    """What to tell the user of pauses of these lengths."""
    note = (
        f"The recording pauses {len(seconds)} time(s), for {seconds.sum():g} s in all. "
        "Each pause is a gap, which no window crosses."
    )
    return (note,) if len(seconds) else ()
