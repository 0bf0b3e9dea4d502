"""A recording or a pipe in, decisions as CSV out."""

import contextlib
import csv
import logging
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.files import as_cell, write_csv
from emgjax.data.catalogue import read_signal
from emgjax.data.formats.text import stream_rows
from emgjax.data.formats.text.encoding import arriving_lines
from emgjax.data.options import DataOptions
from emgjax.live.decision import Decision
from emgjax.live.recogniser import Recogniser

_log = logging.getLogger("emgjax")
PIPE = "-"
REASON_COLUMNS = ("reason", "channel", "dead", "moved")


def decide(
    recogniser: Recogniser, file: str, options: DataOptions, out: Path | None
) -> Iterator[Decision]:
    """On a whole file, or on all that comes down standard input, however late."""
    if file != PIPE:
        return _decisions(recogniser, [read_recording(recogniser, file, options, out)], file)
    lines = arriving_lines(sys.stdin.buffer, options.encoding)  # type: ignore[arg-type]
    rows = stream_rows(lines, options, channel_names(recogniser, options))
    return _decisions(recogniser, (row[None] for row in rows), "The input")


def write_decisions(
    decisions: Iterable[Decision],
    out: Path | None,
    further: Sequence[str],
    *,
    simulated: bool,
    whole: bool,
) -> None:
    """Writes a row for each to `out` or standard output: a file `whole`, or each row at once.

    `further` names attributes of a decision for the last columns.
    """
    rows = _rows(decisions, simulated, further)
    if out and whole:
        write_csv(out, rows)
        return
    with _opened(out) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        for row in rows:
            writer.writerow(map(as_cell, row))
            stream.flush()


def read_calibration(
    recogniser: Recogniser, given: Sequence[str], options: DataOptions, out: Path | None
) -> Any:
    """What `Recogniser.adapt` takes, from files that are each `FILE` or `GESTURE=FILE`."""
    takes: dict[str | None, list[np.ndarray]] = {}
    for entry in given:
        named = "=" in entry and not Path(entry).is_file()
        gesture, _, file = entry.rpartition("=") if named else (None, "", entry)
        signal = read_recording(recogniser, file, options, out)
        takes.setdefault(gesture, []).extend([signal, np.full_like(signal[:1], np.nan)])
    if None in takes and len(takes) > 1:
        raise UserError("Give every --calibration a gesture, as GESTURE=FILE, or give none one.")
    signals = {gesture: np.concatenate(own) for gesture, own in takes.items()}
    return signals.get(None, signals)


def read_recording(
    recogniser: Recogniser, file: str, options: DataOptions, out: Path | None
) -> np.ndarray:
    """A new file's (samples, channels), in the order of the training files. `out` must differ."""
    if not Path(file).is_file():
        raise UserError(f"There is no file {file}. Give one recording.")
    if out and out.exists() and out.samefile(file):
        raise UserError(f"--out would overwrite the recording {file}. Choose another file.")
    signal = read_signal(options, file, channel_names(recogniser, options), recogniser.setup.unit)
    _check_channels(recogniser, signal, file)
    return signal


def channel_names(recogniser: Recogniser, options: DataOptions) -> tuple[str, ...]:
    """Columns that the user has chosen for this file are taken as they are."""
    return recogniser.setup.channels * (options.channels == recogniser.data_options.channels)


def _check_channels(recogniser: Recogniser, signal: np.ndarray, source: str) -> None:
    if signal.shape[1] != recogniser.channels:
        raise UserError(
            f"{source} has {signal.shape[1]} channels, but the recogniser was trained on "
            f"{recogniser.channels}. Choose the columns with --config.data.channels."
        )


def _decisions(
    recogniser: Recogniser, chunks: Iterable[np.ndarray], source: str
) -> Iterator[Decision]:
    samples, missing, reasons = 0, 0, Counter[str | None]()
    for chunk in chunks:
        _check_channels(recogniser, chunk, source)
        samples, missing = samples + len(chunk), missing + np.isnan(chunk).any(axis=1).sum()
        for decision in recogniser.push(chunk):
            reasons[decision.reason] += 1
            yield decision
    if not (decided := reasons.total()):
        raise UserError(f"{source} has {samples} samples, which is less than one window.")
    del reasons[None]
    if missing or reasons:
        why = ", ".join(f"{count} for {reason}" for reason, count in reasons.most_common())
        _log.warning(
            "%d of %d samples were missing or unreadable, and %d of %d windows were rejected as "
            "bad signal%s.",
            *(missing, samples, reasons.total(), decided, f": {why}" * bool(why)),
        )


def _rows(
    decisions: Iterable[Decision], simulated: bool, further: Sequence[str]
) -> Iterator[tuple[object, ...]]:
    """The header waits for the first decision, so that a refused input writes nothing."""
    for count, decision in enumerate(decisions):
        if not count:
            yield *Decision._fields, "simulated", *further
        values = (getattr(decision, name) for name in further)
        cells = (" ".join(map(str, x)) if isinstance(x, tuple) else x for x in values)
        yield round(decision.time, 6), *decision[1:], simulated, *cells


@contextlib.contextmanager
def _opened(out: Path | None) -> Iterator[TextIO]:
    if out is None:
        yield sys.stdout
        return
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("w", newline="", encoding="utf-8") as stream:
            yield stream
    except OSError as error:
        raise UserError(f"Cannot write {out}: {error.strerror or error}.") from error
