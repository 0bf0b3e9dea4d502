"""`data.labels_pattern`: a recording's labels, from a file of their own."""

import re
import zipfile
from collections import Counter
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from emgjax._common.errors import UserError, unknown
from emgjax.data import sources
from emgjax.data.folders.reading import Reading, without_spans
from emgjax.data.formats import columns, events, matlab, readers
from emgjax.data.formats.table import COUNTER, TIME, Column, Table
from emgjax.data.formats.text import cells as cell
from emgjax.data.formats.text import read_text
from emgjax.data.formats.text.encoding import decode_lines
from emgjax.data.formats.text.sidecar import read_columns
from emgjax.data.formats.text.top import number
from emgjax.data.options import DataOptions
from emgjax.data.segments import as_text


def read_labels(path: Path, options: DataOptions) -> tuple[np.ndarray, tuple[str, ...]]:
    """(rows,) numbers or words, and notes. Unlike a recording, the file need hold no number."""
    sources.check_size([path])
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz", ".mat"):
        table = _from_arrays(path)
    elif readers.READERS.get(suffix, read_text) is read_text:
        table = _from_text(path, options)
    else:
        table = readers.read_table(path, replace(options, variable=None))
    if options.label_column is not None:
        place = columns.find_column(table, options.label_column, "label_column")
        return table.columns[place].values, table.notes
    named = [column for column in table.columns if columns.names_labels(column.name)]
    ordinals = (TIME, COUNTER)
    found = named or [c for c in table.columns if columns.role_of(c) not in ordinals]
    found = found or list(table.columns)  # Labels that count up, in a short file.
    if len(found) != 1:
        raise UserError(
            f"{path} has {len(found)} columns that could be labels. Set data.label_column to one, "
            "or correct data.labels_pattern."
        )
    return found[0].values, table.notes


def lists_events(path: Path) -> bool:
    """Whether it has a row for each event, with an onset and a duration, as BIDS lays down."""
    try:
        with path.open("rb") as file:
            head = file.read(1024).replace(b"\0", b"")
    except OSError as error:
        raise sources.unreadable(path, error) from error
    return bool(re.search(rb"(?im)^\W*onset\W(.*\W)?duration\b", head.replace(b"\r", b"\n")))


def with_events(reading: Reading, path: Path, rate: float, options: DataOptions) -> Reading:
    """With the labels from such a file, whose times are seconds."""
    samples = len(reading.signal)
    listed = read_columns(path, options)
    named = [name for name in listed if name not in ("onset", "duration", "sample")]
    usual = [name for name in ("trial_type", "value") if any(listed.get(name, ()))]
    likely = usual or [name for name in named if columns.names_labels(name)] or named or [""]
    key = likely[0] if options.label_column is None else str(options.label_column).lower()
    if key not in listed:
        raise UserError(f"{path}: {unknown('data.label_column', key, named)}")
    timed = []
    for onset, duration, text in zip(listed["onset"], listed["duration"], listed[key], strict=True):
        start, length = number(onset), number(duration or "0")
        if onset and (start is None or length is None or max(abs(start), abs(length)) > 1e12):
            raise UserError(
                f"{path}: the onset {onset!r} and the duration {duration!r} must be seconds."
            )
        if text and start is not None:
            # Converters give a marker the duration of one sample.
            stop = round((start + length) * rate) if length and length * rate > 1.5 else None
            timed.append(events.Event(round(start * rate), stop, text))
    timed, bad_spans = events.without_bad(timed, samples)
    labels, notes = events.as_labels(timed, samples)
    if late := sum(event.start >= samples for event in timed):
        notes.append(f"{late} event(s) of {path.name} begin after the recording's end.")
    kept = [note for note in reading.notes if note != events.UNUSED]
    return without_spans(replace(reading, labels=labels, notes=(*kept, *notes)), bad_spans)


def _from_arrays(path: Path) -> Table:
    is_matlab = path.suffix.lower() == ".mat"
    found = []
    for name, value in (matlab.read_mat(path) if is_matlab else _load_numpy(path)).items():
        words = isinstance(value, list) and all(isinstance(item, str) for item in value)
        array = np.array(value, str) if words else value
        if isinstance(array, np.ndarray) and array.dtype.kind in "biufUS" and array.size:
            array = as_text(np.atleast_1d(array.squeeze()))
            if array.ndim == 1:
                found.append(Column(array, name))
            elif array.ndim == 2 and min(array.shape) <= sources.MAX_CHANNELS:
                found += map(Column, array.T if len(array) > array.shape[1] else array)
    return Table(str(path), tuple([c for c in found if len(c.values) > 1] or found))


def _load_numpy(path: Path) -> dict[str, np.ndarray]:
    try:
        if path.suffix.lower() == ".npy":
            # Mapping checks the shape in the header against the file before memory is taken.
            return {"": np.array(np.lib.format.open_memmap(path, "r"))}
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > sources.MAX_VALUES:
                raise ValueError("it unpacks to over a gigabyte")
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except OSError as error:
        raise sources.unreadable(path, error) from error
    except Exception as error:  # Zip, zlib and NumPy's header parser each have their own.
        raise UserError(
            f"{path} is not a plain array of numbers or strings ({error}). Pickled objects are "
            "never loaded, so save the labels with `np.save(file, np.array(labels, str))`."
        ) from error


def _from_text(path: Path, options: DataOptions) -> Table:
    """A label on each line, or all on one. In a lone column, a blank line is no label."""
    try:
        lines, notes = decode_lines(path.read_bytes(), str(path), options.encoding)
    except OSError as error:
        raise sources.unreadable(path, error) from error
    lines = "\n".join(line for line in lines if not cell.is_comment(line)).rstrip().split("\n")
    sample = [line for line in lines[len(lines) // 2 :][:20] if line.strip()]
    delimiter = next((d for d in "\t;|," if sample and all(d in line for line in sample)), None)
    # A space is part of a label such as "hand open", unless it is between numbers.
    if not delimiter and sample and sum(map(cell.is_number, sample[0].split()[:2])) == 2:
        delimiter = " "
    rows = [cell.split(line, delimiter or "\t") for line in lines]
    middle = rows[len(rows) // 2]
    if len(rows) == 1:
        rows = [[text] for text in middle[: cell.used_width(middle)]]
    elif cell.used_width(middle) > 1 and any(map(cell.is_number, middle)):
        return read_text(path, DataOptions(encoding=options.encoding, decimal=options.decimal))
    width = max(map(cell.used_width, rows), default=0)
    if not 0 < width <= sources.MAX_CHANNELS:
        raise UserError(f"{path} holds no column of labels. Correct data.labels_pattern.")
    # A title or a heading has a word that never comes again, whereas a label lasts for many rows.
    counts = Counter(text for row in rows for text in row)
    top = takewhile(
        lambda row: all(counts[text] == 1 for text in row if text), rows[: min(10, len(rows) - 1)]
    )
    headed = max((n for n, row in enumerate(top, 1) if any(map(cell.is_word, row))), default=0)
    found = []
    for place in range(width):
        own = [row[place] if place < len(row) else "" for row in rows]
        parsed = {text: cell.parse(text, options.decimal or ".") for text in set(own[headed:])}
        kind = object if any(isinstance(value, str) for value in parsed.values()) else float
        values = np.array([parsed[text] for text in own[headed:]], kind)
        found.append(Column(values, own[headed - 1] if headed else ""))
    return Table(str(path), tuple(found), notes=tuple(notes))
