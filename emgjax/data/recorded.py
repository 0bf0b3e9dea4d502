"""The folder that `emgjax record` writes: a CSV file per take, and the settings that read them."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.files import local_path, read_bytes, replacing, slug, write_csv
from emgjax.data.devices import input_names
from emgjax.data.options import DataOptions

REST, ACTIVITY = "rest", "activity"
DESCRIPTION = "emgjax_recording.json"
_PATTERN = "{subject}/session_{session}/repetition_{repetition}/*.csv"
LAG_MS = 500.0  # How long after a cue a wearer may still be getting there.


def as_described(options: DataOptions) -> DataOptions:
    """With the settings of such a folder, where `options` leave them open. Others stay the same."""
    if options.name not in (DataOptions.name, "folder") or not options.path:
        return options
    stored = _stored(local_path(options.path)).get("data", {})
    defaults = DataOptions()
    unset = {k: v for k, v in stored.items() if getattr(options, k) == getattr(defaults, k)}
    return dataclasses.replace(options, **unset) if stored else options


def describe(folder: Path, rate: float, channels: int, given: Mapping[str, Any]) -> None:
    """Writes the description, or checks a new sitting against the one that is there."""
    stored = _stored(folder) or {"channels": channels, "data": {"rate": rate}}
    if (stored["channels"], stored["data"]["rate"]) != (channels, rate):
        raise UserError(
            f"{folder} was recorded with {stored['channels']} channels at "
            f"{stored['data']['rate']:g} Hz, and this signal has {channels} at {rate:g} Hz. Record "
            "to another folder."
        )
    layout = {"name": "folder", "pattern": _PATTERN, "label_column": "cue", "rest_label": REST}
    settings = layout | {"background_labels": [ACTIVITY], "trim_ms": LAG_MS}
    stored["data"] = settings | stored["data"] | dict(given)
    with replacing(folder / DESCRIPTION) as scratch:
        scratch.write_text(json.dumps(stored, indent=1) + "\n", "utf-8")


def take_file(folder: Path, subject: str, session: int, repetition: int, label: str) -> Path:
    return folder / subject / f"session_{session}/repetition_{repetition}/{slug(label)}.csv"


def write_take(file: Path, signal: np.ndarray, cues: list[str], names: Sequence[str]) -> None:
    """Whole or not at all. Nine digits give a float32 back exactly."""
    header = [*(names or input_names(signal.shape[1])), "cue"]
    rows = (
        [*(f"{x:.9g}" for x in row), cue] for row, cue in zip(signal.tolist(), cues, strict=True)
    )
    write_csv(file, [header, *rows])


def _stored(folder: Path) -> dict[str, Any]:
    if (content := read_bytes(folder / DESCRIPTION)) is None:
        return {}
    try:
        stored = json.loads(content)
        DataOptions(**stored["data"]), stored["channels"], stored["data"]["rate"]
    except (TypeError, ValueError, KeyError) as error:
        raise UserError(f"{folder / DESCRIPTION} is damaged: {error!r}") from error
    return stored
