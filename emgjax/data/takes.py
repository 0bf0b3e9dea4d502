"""Takes with rest round the gesture: finding their active part, and keeping only some of each."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import Dataset, Name, Recording, Segment, Setup
from emgjax.data.recutting import changed, noted

_SMOOTHING_SECONDS = 0.15
_LEAST_CONTRAST = 1.6  # Of a take's loud part over its quiet part. Under it, nothing starts.
_CLEAR_CONTRAST = 2.0
_QUIET, _LOUD = 0.05, 0.85  # As quantiles of a take's amplitude.
_MANY = 0.4  # Of a person's takes. Steady contractions that fade or start late stay well under it.
_LEVEL = 0.5  # Of the way from the quiet part to the loud.
_SETTLING_SECONDS = 0.4, 0.5  # After the onset, and before the release.
_LEAST_REST = 0.2  # The share of a take that makes cropping worth while.
_ADVICE = (
    "Many takes hold rest before or after the gesture, and that rest is trained and scored as the "
    "gesture. Set data.active_only=True, or crop the takes with data.crop_ms."
)
_BY_AMPLITUDE = (
    "Windows were chosen by amplitude (data.active_only): training and the window metrics use only "
    "the active part of each take. The measures over time replay whole takes."
)
Span = tuple[int, int]


def active_part(signal: np.ndarray, setup: Setup) -> Span | None:
    """From the onset to the release, or None if the take is about as loud throughout.

    Letting go brings a burst of other muscles. So once the span is roughly known, it is found again
    by the electrodes that are loud in its first half.
    """
    amplitudes, width = _amplitudes(signal, setup)
    quiet, loud = np.quantile(amplitudes.mean(1), (_QUIET, _LOUD))
    if loud <= _LEAST_CONTRAST * quiet:
        return None
    start, stop = _loud_span(amplitudes.mean(1))
    early = np.median(amplitudes[start : (start + stop) // 2 + 1], axis=0)
    rise = np.maximum(early - np.quantile(amplitudes, _QUIET, axis=0), 0)
    start, stop = _loud_span(amplitudes @ rise**2)
    if start == stop:
        return None
    onset = start + width // 2 if start else 0
    release = stop + width // 2 if stop < len(amplitudes) else len(signal)
    return onset, release


def is_whole_take(recording: Recording, setup: Setup) -> bool:
    """Whether all of it counts as one steady gesture."""
    if len(recording.segments) != 1:
        return False
    (take,) = recording.segments
    whole = (take.steady_start, take.steady_stop) == (take.start, take.stop)
    return whole and take.label not in (setup.rest, *setup.background)


def amid_rest(recording: Recording, setup: Setup) -> Span | None:
    """The active part of a whole take, if a good share of the take is clearly rest."""
    if not is_whole_take(recording, setup):
        return None
    level = _amplitudes(recording.signal, setup)[0].mean(1)
    quiet, resting, loud = np.quantile(level, (_QUIET, _LEAST_REST, _LOUD))
    clear = loud > _CLEAR_CONTRAST * resting and resting - quiet < 0.1 * (loud - quiet)
    return active_part(recording.signal, setup) if clear else None


def are_amid_rest(active: Sequence[Span | None]) -> bool:
    """Whether many of some whole takes are, given each one's `amid_rest`."""
    return sum(span is not None for span in active) > _MANY * len(active)


def notes_on(recordings: Sequence[Recording], setup: Setup) -> list[str]:
    """Advice to crop one subject's takes, if they need it."""
    takes = [recording for recording in recordings if is_whole_take(recording, setup)]
    return [_ADVICE] * are_amid_rest([amid_rest(take, setup) for take in takes])


def active_only(dataset: Dataset) -> Dataset:
    """With each gesture steady only where the muscle has settled. Rest stays whole."""
    setup = dataset.setup

    def part(recording: Recording, take: Segment) -> Span | None:
        span = active_part(recording.signal[take.start : take.stop], setup)
        if span is None or take.label == setup.rest:
            return None
        start, stop = span
        after, before = (min(round(s * setup.rate), (stop - start) // 4) for s in _SETTLING_SECONDS)
        return start + after * bool(start), stop - before * (stop < take.stop - take.start)

    narrowed = _narrowed(dataset, part, "data.active_only")
    return replace(narrowed, notes=(_BY_AMPLITUDE, *dataset.notes))


def cropped(dataset: Dataset, crop_ms: tuple[float, float]) -> Dataset:
    """With each take steady only between these times from its start."""
    start, stop = (round(ms * dataset.setup.rate / 1000) for ms in crop_ms)
    return _narrowed(dataset, lambda *_: (start, stop), f"data.crop_ms={crop_ms}")


def _loud_span(level: np.ndarray) -> Span:
    """Where loud values most outnumber quiet ones, so that no twitch or dip moves an end."""
    quiet, loud = np.quantile(level, (_QUIET, _LOUD))
    lead = np.cumsum(np.r_[0, np.where(level > quiet + _LEVEL * (loud - quiet), 1, -1)])
    stop = int(np.argmax(lead - np.minimum.accumulate(lead)))
    return int(np.argmin(lead[: stop + 1])), stop


def _amplitudes(signal: np.ndarray, setup: Setup) -> tuple[np.ndarray, int]:
    """Each channel's in every run of samples, and how many samples a run has."""
    # Differences take out any offset, which an envelope must keep.
    changes = signal[1:] if setup.envelope else np.diff(signal, axis=0)
    width = round(_SMOOTHING_SECONDS * setup.rate) or max(len(signal) // 30, 1)
    if len(changes) < 3 * width:
        return np.zeros((1, 1)), width
    sums = np.nan_to_num(np.abs(changes), posinf=0).cumsum(0, dtype=float)
    return sums[width:] - sums[:-width], width


def _narrowed(
    dataset: Dataset, part: Callable[[Recording, Segment], Span | None], setting: str
) -> Dataset:
    """`part` counts from the start of a segment. Rest between gestures and background stay."""
    setup = dataset.setup

    def narrow(recording: Recording, take: Segment) -> Segment:
        pause = take.label == setup.rest and recording.continuous
        if pause or take.label in setup.background or not (span := part(recording, take)):
            return take
        start = min(max(take.start + span[0], take.steady_start), take.steady_stop)
        stop = max(min(take.start + span[1], take.steady_stop), start)
        return take._replace(steady_start=start, steady_stop=stop)

    def change(subject: Name, whole: list[Recording]) -> list[Recording]:
        kept = [replace(r, segments=tuple(narrow(r, s) for s in r.segments)) for r in whole]
        if not any(s.steady_start < s.steady_stop for r in kept for s in r.segments):
            raise UserError(f"{setting} leaves nothing of subject {subject}'s takes.")
        if all(new.segments == old.segments for new, old in zip(kept, whole, strict=True)):
            return noted(kept, f"{setting} changes nothing in subject {subject}'s recordings.")
        return kept

    return changed(dataset, change, setting)
