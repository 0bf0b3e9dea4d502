"""What a folder's files must have in common, and signs that they are being misread."""

from dataclasses import replace

import numpy as np

from emgjax._common.errors import UserError
from emgjax.data.folders.pattern import File
from emgjax.data.folders.reading import Reading
from emgjax.data.options import DataOptions

_LONGEST_HOLD = 50  # Rows. Any longer, and the signal has dropped out.


def required_rate(file: File, reading: Reading) -> float:
    if reading.rate is None:
        raise UserError(
            f"{file.path} states no sampling rate and has no time column with a clear unit. "
            "Set data.rate, in Hz."
        )
    return reading.rate.hz


def require_labels(file: File, reading: Reading) -> None:
    if reading.labels is None and file.label is None:
        raise UserError(
            f"Nothing says which gesture {file.path} holds. Put {{label}} in data.pattern, as in "
            "'{subject}/R_{repetition}_C_{label}.csv', or set data.label_column or, if the "
            "labels are in files of their own, data.labels_pattern."
        )


def conform(file: File, reading: Reading, first: File, model: Reading) -> Reading:
    """Refuses a file unlike the first, and puts its channels in the first one's order and unit."""
    require_labels(file, reading)
    count, expected = len(reading.names), len(model.names)
    if count != expected:
        raise UserError(
            f"{file.path} has {count} channel(s), but {first.path} has {expected}. Choose the same "
            "ones in all files with data.channels, or leave the file out with data.pattern."
        )
    hz = required_rate(file, reading)
    if (
        reading.rate
        and model.rate
        and not (model.rate.agrees(hz) or reading.rate.agrees(model.rate.hz))
    ):
        raise UserError(
            f"{file.path} is sampled at {hz:g} Hz, but {first.path} at {model.rate.hz:g} Hz. "
            "Resample it, or leave it out with data.pattern. If only their time stamps differ, "
            "set data.rate and data.time_column=False."
        )
    reading = reading.in_unit(model.unit)
    signal, notes = reading.signal, reading.notes
    if reading.names != model.names and all(reading.names) and all(model.names):
        if set(reading.names) == set(model.names) and len(set(model.names)) == count:
            signal = signal[:, [reading.names.index(name) for name in model.names]]
            notes += (f"Its channels were put in the order of {first.source}.",)
        else:
            notes += (f"Its channels are named unlike {first.source}'s, and matched by place.",)
    choices = tuple(choice for choice in reading.choices if choice not in model.choices)
    return replace(reading, signal=signal, choices=choices, notes=notes)


def side_by_side(readings: dict[File, Reading]) -> Reading:
    """The files of one recording's electrodes. The first gives the labels, rate and unit."""
    first, model = next(iter(readings.items()))
    columns = []
    notes: list[str] = []
    for file, reading in readings.items():
        if reading.signal.shape != model.signal.shape:
            raise UserError(
                f"{file.path} has {reading.signal.shape} samples and channels, but {first.path} "
                f"has {model.signal.shape}, so {{channel}} in data.pattern cannot join them. Cut "
                "them to the same span of time, or correct data.pattern if they are separate takes."
            )
        reading = reading.in_unit(model.unit)
        columns.append(reading.signal)
        notes += [f"{file.path.name}: {note}" for note in reading.notes]
    signal = np.hstack(columns)
    return replace(model, signal=signal, names=("",) * signal.shape[1], notes=tuple(notes))


def repetition_notes(files: list[File], first: Reading) -> list[str]:
    """A note if the pattern leaves it open whether two files of one gesture are separate takes."""
    seen: dict[tuple, File] = {}
    for file in files:
        other = seen.setdefault((file.subject, file.session, file.label, file.repetition), file)
        if other is file or file.label is None or first.repetitions is not None:
            continue
        if file.repetition is not None:
            return [
                f"{other.source} and {file.source} count as the same repetition of one gesture. "
                "If they are not, put {subject} or {session} in data.pattern."
            ]
        return [
            f"Files such as {other.source} and {file.source} differ only in a wildcard, and count "
            "as separate repetitions. If they hold the same takes, as a file for each electrode "
            "would, the test set repeats the training set: {channel} in data.pattern joins them. "
            "If they are takes, {repetition} there says so."
        ]
    return []


def class_codes(signals: list[np.ndarray]) -> list[int]:
    """The channels that hold one value throughout each recording, but not the same in all."""
    held = np.array([_held_values(signal) for signal in signals])
    return np.flatnonzero(np.isfinite(held).all(axis=0) & (np.ptp(held, axis=0) > 0)).tolist()


def refuse_class_codes(
    signals: list[np.ndarray], model: Reading, options: DataOptions
) -> list[str]:
    """Refuses a subject's `class_codes`. If `data.channels` asks for them, it only notes them."""
    codes = class_codes(signals) if options.samples_per_row == 1 else []
    if not codes:
        return []
    # Files that were joined side by side repeat the places.
    places = list(dict.fromkeys(model.places[channel % len(model.places)] for channel in codes))
    problem = (
        f"Column {', '.join(map(str, places))} holds one value throughout each file, and differs "
        "among files, as a class code would. As a channel it can give the answer away."
    )
    if options.channels:
        return [f"{problem} If it is one, take it out of data.channels."]
    others = ",".join(str(place) for place in model.places if place not in places)
    raise UserError(
        f"{problem} Set data.channels={others} to leave it out, or data.label_column={places[0]} "
        "if it is the gesture. If it is a dead electrode, list it too in data.channels."
    )


def layout_notes(reading: Reading, options: DataOptions) -> list[str]:
    """Notes on columns that nothing names, but that do not behave as separate electrodes do."""
    signal = reading.signal
    known = signal[np.isfinite(signal).all(axis=1)][:20_000]
    notes = []
    if len(signal) < signal.shape[1]:
        notes.append(
            f"The first file has {signal.shape[1]} channels but only {len(signal)} samples. If its "
            "rows are channels or trials, save it transposed."
        )
    if repeats := _repeats(known):
        pace = f"at {reading.rate.hz / repeats:.3g} Hz" if reading.rate else "that seldom"
        notes.append(
            f"Each row comes {repeats:.2g} times over, so the signal changes only {pace}. "
            "The logger has probably repeated its last sample and lost the others."
        )
    if len(known) < 50 or not (levels := known.std(axis=0)).all():
        return notes
    if options.samples_per_row == 1 and (period := _period(np.log(levels))):
        notes.append(
            f"The columns' levels repeat every {period}, as if each row held several samples of "
            f"{period} channels. If it does, set data.samples_per_row={len(levels) // period}."
        )
    roughness = np.diff(known, axis=0).std(axis=0) / levels
    at_a_rail = np.mean((known == known.max(axis=0)) | (known == known.min(axis=0)), axis=0) > 0.05
    slow = np.flatnonzero((roughness < 0.15) & ~at_a_rail)
    if not options.channels and len(slow) >= 3 and np.mean(roughness > 0.7) >= 0.25:
        notes.append(
            f"Channels {', '.join(map(str, slow[:12]))} (counted from 0) change far more slowly "
            "than the others, as an accelerometer's would. If they are not EMG, set data.channels."
        )
    return notes


def _held_values(signal: np.ndarray) -> np.ndarray:
    """(channels,) the value that each has in all but a few samples, or else NaN."""
    known = signal[:: max(1, len(signal) // 2000)]
    known = known[np.isfinite(known).all(axis=1)]
    if len(known) < 2:
        return np.full(signal.shape[1], np.nan)
    usual = np.median(known, axis=0)
    return np.where(np.mean(known == usual, axis=0) >= 0.98, usual, np.nan)


def _repeats(signal: np.ndarray) -> float | None:
    """How many times over a row comes on average, if rows are copied and not alike by chance."""
    changed = signal[1:] != signal[:-1]
    changes = np.flatnonzero(changed.any(axis=1))
    runs = np.diff(changes)
    runs = runs[runs <= _LONGEST_HOLD]
    if len(runs) < 30 or runs.mean() < 1.3:
        return None
    # A quiet or a smooth signal repeats rows too, but then moves in one channel at a time.
    together = signal.shape[1] >= 4 and np.percentile(changed[changes].mean(axis=1), 10) > 0.5
    return float(runs.mean()) if together or np.mean(runs == 1) < 0.05 else None


def _period(levels: np.ndarray) -> int | None:
    """The fewest columns after which the levels come again, at least four times over."""
    for period in range(2, len(levels) // 4 + 1):
        if len(levels) % period == 0:
            rounds = levels.reshape(-1, period)
            within, between = rounds.std(axis=0).mean(), rounds.mean(axis=0).std()
            if between > 0.2 and within < 0.25 * between:
                return period
    return None
