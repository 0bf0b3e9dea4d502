"""The `data.*` settings: which recordings to read, and what their files leave unsaid."""

import codecs
import math
import numbers
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from emgjax._common.errors import UserError
from emgjax._common.files import local_path

READING = (
    *("channels", "label_column", "repetition_column", "time_column", "samples_per_row"),
    *("bad_rows", "encoding", "decimal", "variable"),
)
"""The settings that say how one file is laid out, and so may differ for a new recording."""
VERBATIM = ("path", "pattern", "labels_pattern", "decimal", "variable")
"""The settings that the command line takes as text, whatever they look like."""


@dataclass(frozen=True)
class DataOptions:
    """Each field is the config key `data.FIELD`. Values are checked and normalised on creation.

    A column is given by its name, or by its place among all the file's columns: 0 is the first
    and -1 the last.

    Attributes:
        name: a data set of the catalogue, `folder` for your own files, or `tfds:NAME`.
        path: the folder that holds the files, or a single file.
        subjects: which subjects to read. By default, all that are there.
        download: fetch a published set that is not at `path` yet.
        pattern: the files' paths under `path`, with `{subject}`, `{session}`, `{repetition}`,
            `{label}` and the wildcards `*`, `?` and `**/`.
        rate: samples per second. By default, what the file states or its time column implies.
        grid: electrode (rows, columns), channels in row-major order. By default, one row.
        channels: the columns to read, in this order. By default, those that hold EMG.
        label_column: the column with each sample's gesture.
        repetition_column: the column with each sample's repetition. By default, each run of a
            label is its next repetition.
        rest_label: the label that means no movement. By default, one spelt like "rest".
        trim_ms: how much is transition, not steady gesture, on each side of a change of label.
        mains_hz: the frequency of the mains supply, for the notch filter.
        envelope: the signal is a rectified amplitude, which must not be band-passed.
        encoding: the code page of text files that are neither UTF-8 nor UTF-16.
        decimal: "." or ",", for text files whose numbers could be read either way.
        variable: the array that holds the signal in a .mat or .npz file.
        ring: the grid's columns close round the arm. By default, only where a published set's do.
        time_column: the column of time stamps, or False to ignore them. By default, it is found.
        ignore_labels: labels whose samples are neither trained nor scored.
        labels_pattern: as `pattern`, for files that hold the recordings' labels, one per row.
            `label_column` is then a column of those files.
        samples_per_row: how many samples of all channels a row holds, one after the other.
        bad_rows: "refuse" a file with a torn or unreadable row, or read the row as a "gap".
        blocks: cut each take into this many consecutive blocks, which count as repetitions.
        block_gap_ms: how much is left out between two blocks.
        trim_ninapro_rest: only the middle half of a NinaPro pause is steady. Other sets ignore it.
        background_labels: labels of signal in which nothing should be acted on, such as typing.
        sessions: which sessions to read. By default, all that are there.
        active_only: train and score only on the part of each take in which the muscle is active.
        crop_ms: (start, stop) of the part of each take that is trained and scored on.
    """

    name: str = "simulated"
    path: str | None = None
    subjects: tuple[int | str, ...] | None = None
    download: bool = False
    pattern: str | None = None
    rate: float | None = None
    grid: tuple[int, int] | None = None
    channels: tuple[int | str, ...] | None = None
    label_column: int | str | None = None
    repetition_column: int | str | None = None
    rest_label: int | str | None = None
    trim_ms: float = 0.0
    mains_hz: float | None = None
    envelope: bool = False
    encoding: str | None = None
    decimal: str | None = None
    variable: str | None = None
    ring: bool | None = None
    time_column: int | str | bool | None = None
    ignore_labels: tuple[int | str, ...] | None = None
    labels_pattern: str | None = None
    samples_per_row: int = 1
    bad_rows: str = "refuse"
    blocks: int | None = None
    block_gap_ms: float = 200.0
    trim_ninapro_rest: bool = True
    background_labels: tuple[int | str, ...] | None = None
    sessions: tuple[int | str, ...] | None = None
    active_only: bool = False
    crop_ms: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        local_path(str(self.path))  # Refuses a URL.
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            convert, expected = _RULES[field.name]
            try:
                object.__setattr__(self, field.name, convert(value))
            except (TypeError, ValueError, LookupError):
                raise UserError(f"data.{field.name} must be {expected}, not {value!r}.") from None
        if self.rest_label in (self.ignore_labels or ()):
            raise UserError(
                f"{self.rest_label!r} is both data.rest_label and in data.ignore_labels. Take it "
                "out of one; protocol.rest=False keeps rest out of training and scoring."
            )
        if self.block_gap_ms != DataOptions.block_gap_ms and not self.blocks:
            raise UserError("data.block_gap_ms needs data.blocks, such as 5.")


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _text(value: Any) -> str:
    # The command line turns a folder called 2024 into a number.
    text = str(value) if type(value) is int else os.fspath(value)
    _require(isinstance(text, str) and text)
    return text


def _flag(value: Any) -> bool:
    return {"true": True, "1": True, "false": False, "0": False}[str(value).lower()]


def _not_negative(value: Any) -> float:
    _require(not isinstance(value, bool) and 0 <= float(value) < math.inf)
    return float(value)


def _positive(value: Any) -> float:
    _require(_not_negative(value))
    return float(value)


def _name(value: Any) -> int | str:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    _require(isinstance(value, str) and value.strip())
    text = value.strip()
    return int(text) if text.removeprefix("-").isdecimal() else text


def _subject(value: Any) -> int | str:
    """Keeps the zero of "01": only the recordings show whether that is subject 1."""
    value = str(value) if isinstance(value, float) else value
    name = _name(value)
    return value.strip() if isinstance(value, str) and value.strip() != str(name) else name


def _time_column(value: Any) -> int | str | bool:
    return False if value is False or value in ("False", "false") else _name(value)


def _count(value: Any, least: int) -> int:
    _require(int(_name(value)) >= least)
    return int(value)


def _names(value: Any, one: Callable[[Any], int | str] = _name) -> tuple[int | str, ...]:
    if isinstance(value, str):
        bracketed = value.startswith(("(", "[")) and value.endswith((")", "]"))
        value = (value[1:-1] if bracketed else value).rstrip(", ").split(",")
    names = tuple(map(one, value if isinstance(value, Iterable) else [value]))
    _require(names and len(set(names)) == len(names))
    return names


def _grid(value: Any) -> tuple[int, int]:
    sides = value.strip("()[]").replace("x", ",").split(",") if isinstance(value, str) else value
    rows, columns = (int(_name(side)) for side in sides)
    _require(rows > 0 and columns > 0)
    return rows, columns


def _span(value: Any) -> tuple[float, float]:
    ends = value.strip("()[]").split(",") if isinstance(value, str) else value
    start, stop = map(_not_negative, ends)
    _require(start < stop)
    return start, stop


def _encoding(value: Any) -> str:
    "".encode(_text(value))  # Refuses codecs that are not text encodings, such as "zip".
    return codecs.lookup(_text(value)).name


def _choice(value: Any, among: tuple[str, ...]) -> str:
    _require(value in among)
    return value


_COLUMN = _name, "a column's name, or its place counted from 0"
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "name": (_text, "a data set's name"),
    "path": (_text, "the path of a folder or a file"),
    "subjects": (partial(_names, one=_subject), "different numbers or names, such as (1, 2, 3)"),
    "sessions": (partial(_names, one=_subject), "different numbers or names, such as (1, 2)"),
    "active_only": (_flag, "True or False"),
    "crop_ms": (_span, "a start and a later stop in milliseconds, such as (2000, 3500)"),
    "download": (_flag, "True or False"),
    "pattern": (_text, "text such as '{subject}/R_{repetition}_C_{label}.csv'"),
    "rate": (_positive, "a positive number of samples per second"),
    "grid": (_grid, "(rows, columns), such as (4, 16)"),
    "channels": (_names, "different column names, or places counted from 0, such as (1, 2, 3)"),
    "label_column": _COLUMN,
    "repetition_column": _COLUMN,
    "rest_label": (_name, "a label: a whole number or a word"),
    "trim_ms": (_not_negative, "zero or more milliseconds"),
    "mains_hz": (_positive, "a frequency such as 50 or 60"),
    "envelope": (_flag, "True or False"),
    "encoding": (_encoding, "a text encoding such as 'cp1252'"),
    "decimal": (partial(_choice, among=(".", ",")), "'.' or ','"),
    "variable": (_text, "the name of an array in the file"),
    "ring": (_flag, "True or False"),
    "time_column": (_time_column, f"{_COLUMN[1]}, or False"),
    "ignore_labels": (_names, "different labels, such as (0, 99)"),
    "background_labels": (_names, "different labels, such as ('typing', 'walking')"),
    "labels_pattern": (_text, "text such as '{subject}_labels.npy'"),
    "samples_per_row": (partial(_count, least=1), "a whole number from 1 up"),
    "bad_rows": (partial(_choice, among=("refuse", "gap")), "'refuse' or 'gap'"),
    "blocks": (partial(_count, least=2), "a whole number from 2 up"),
    "block_gap_ms": (_not_negative, "zero or more milliseconds"),
    "trim_ninapro_rest": (_flag, "True or False"),
}
