"""The data sets by name. Readers are imported when used, so that listing the names is instant."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING

from emgjax._common.errors import UserError, unknown
from emgjax.data.options import READING, DataOptions

if TYPE_CHECKING:
    import numpy as np

    from emgjax._common.recording import Dataset

DATASETS = {
    "simulated": "simulated 4x16 cuff at 1 kHz, 6 gestures with transitions; needs no files",
    "simulated_turned": "the same, and a second session with the cuff turned round the arm",
    "simulated_daily": "the same, and daily activity in which no gesture is meant",
    "3dc": "ring of 10 at 1 kHz, 22 subjects, 11 gestures, 2 sessions",
    "flexemg": "4x16 grid at 1 kHz, 4 gestures and rest with transitions",
    "ninapro_db1": "10 envelopes at 100 Hz, 27 subjects, 52 movements",
    "ninapro_db2": "12 channels at 2 kHz, 40 subjects, 49 movements",
    "ninapro_db3": "12 channels at 2 kHz, 11 amputees, 49 movements",
    "ninapro_db4": "12 channels at 2 kHz, 10 subjects, 52 movements",
    "ninapro_db5": "two Myo rings of 8 at 200 Hz, 10 subjects, 52 movements",
    "ninapro_db6": "14 channels at 2 kHz, 10 subjects, 7 grasps on 5 days",
    "ninapro_db7": "12 channels at 2 kHz, 22 subjects, 40 movements",
    "biopatrec": "BioPatRec recording sessions, movements in turn with rest",
    "emager": "4x16 cuff at 1 kHz, 6 gestures",
    "capgmyo": "16x8 array at 1 kHz, 8 or 12 gestures, no rest",
    "myo_readings": "Myo ring of 8 at 200 Hz, 7 gestures in turn with rest, several wearings",
    "myo_disco": "Myo ring of 8 at 200 Hz, 14 subjects, 9 brief gestures, and daily activity",
    "ciil_shift": "Myo ring of 8 at 200 Hz, 21 subjects, 5 gestures before and after a turn",
    "ciil_minimal": "Myo ring of 8 at 200 Hz, 11 subjects, 5 gestures, one second to train on",
    "unibo_inail": "4 envelopes at 500 Hz, 7 subjects, 5 grasps in turn with rest on 8 days",
    "folder": "your own text, NumPy, MATLAB, HDF5, EDF, WFDB, xlsx, Parquet, C3D or XDF files",
    "tfds:NAME": "any of these, once built as a TensorFlow data set",
}
_TFDS = "tfds:"
_SIMULATED = ("simulated", "simulated_turned", "simulated_daily")
_OVERRIDES = ("mains_hz", "ring")  # Of any set's `Setup`.
_OF_ANY_SET = (
    *("name", "subjects", "blocks", "block_gap_ms", "trim_ninapro_rest"),
    *("ignore_labels", "background_labels", "sessions", "active_only", "crop_ms", *_OVERRIDES),
)


def open_dataset(options: DataOptions) -> Dataset:
    """Lists a set's files and describes it. Signals are parsed later, by `Dataset.read`."""
    from emgjax.data.recorded import as_described

    _check(options := as_described(options))
    return recut(_open(options), options)


def recut(dataset: Dataset, options: DataOptions) -> Dataset:
    """Applies the settings that change segments, wherever the recordings came from."""
    from emgjax.data import takes
    from emgjax.data.blocks import in_blocks
    from emgjax.data.labels import with_background
    from emgjax.data.recutting import in_sessions
    from emgjax.data.whole_rest import with_whole_rest

    setup = with_background(dataset.setup, options.background_labels or ())
    dataset = dataclasses.replace(dataset, setup=setup)
    dataset = in_sessions(dataset, options.sessions) if options.sessions else dataset
    dataset = dataset if options.trim_ninapro_rest else with_whole_rest(dataset)
    dataset = takes.cropped(dataset, options.crop_ms) if options.crop_ms else dataset
    dataset = takes.active_only(dataset) if options.active_only else dataset
    return in_blocks(dataset, options.blocks, options.block_gap_ms) if options.blocks else dataset


def _open(options: DataOptions) -> Dataset:
    from emgjax.data.labels import without_labels

    if options.name == "folder":
        from emgjax.data.folders.dataset import open_folder

        return open_folder(options)
    if options.name in _SIMULATED:
        from emgjax.data.simulator import open_simulated

        turned, daily = (options.name == name for name in _SIMULATED[1:])
        dataset = open_simulated(_numbered(options).subjects, turned=turned, daily=daily)
    elif options.name.startswith(_TFDS):
        from emgjax.data.tfds import open_built

        dataset = open_built(options.name.removeprefix(_TFDS), _folder(options), options.subjects)
    else:
        dataset = _open_published(_numbered(options))
    dataset = without_labels(dataset, options.ignore_labels) if options.ignore_labels else dataset
    given = {key: value for key in _OVERRIDES if (value := getattr(options, key)) is not None}
    return dataclasses.replace(dataset, setup=dataclasses.replace(dataset.setup, **given))


def recognise(path: Path | str) -> str | None:
    """The published set that a file or folder looks like. None if that is none, or several."""
    names = _lookalikes(_absolute(path))
    return names[0] if len(names) == 1 else None


def read_signal(
    options: DataOptions, file: Path | str, names: tuple[str, ...] = (), unit: str = ""
) -> np.ndarray:
    """One recording as (samples, channels), unlabelled, with the channels in grid order.

    The file is in the set's own format, or is a plain table or array of those channels. If its
    columns have the `names` of `Setup.channels`, they are taken in that order. If it states a
    voltage, that is converted to `unit`.
    """
    from emgjax.data.folders import dataset as folder
    from emgjax.data.published import FORMATS

    file, form = Path(file), FORMATS.get(options.name)
    described = any(getattr(options, key) != getattr(DataOptions, key) for key in READING)
    if form and file.suffix.lower() == Path(form.example).suffix and not described:
        return form.signal(file)
    return folder.read_signal(options, file, names, unit)


def _check(options: DataOptions) -> None:
    """Refuses an unknown name, and settings that the named set would have to ignore."""
    if options.name == "folder":
        honoured = {field.name for field in dataclasses.fields(options)} - {"download"}
    elif options.name in _SIMULATED:
        honoured = set()
    elif options.name.startswith(_TFDS):
        honoured = {"path"}
    elif options.name in DATASETS:
        honoured = {"path", "download"}
    else:
        raise unknown("data set", options.name, DATASETS)
    for field in dataclasses.fields(options):
        is_set = getattr(options, field.name) != field.default
        if is_set and field.name not in {*_OF_ANY_SET, *honoured}:
            cure = (
                "set data.name to a published set"
                if field.name == "download"
                else "set data.name to the set that is there (folder for your own files)"
                if field.name == "path"
                else "read your own files with data.name=folder"
            )
            raise UserError(
                f"data.{field.name} does not apply to data.name={options.name}. "
                f"Leave it out, or {cure}."
            )


def _numbered(options: DataOptions) -> DataOptions:
    """In a published or simulated set, subject "01" can only be 1."""
    from emgjax.data.segments import as_name

    subjects = [name if as_name(name) is None else as_name(name) for name in options.subjects or ()]
    return dataclasses.replace(options, subjects=tuple(dict.fromkeys(subjects)) or None)  # type: ignore[arg-type]


def _absolute(path: Path | str) -> Path:
    # Not `resolve`: a link's own name may be the one that says whose recording it is.
    return Path(os.path.normpath(Path(path).expanduser().absolute()))


def _folder(options: DataOptions) -> Path:
    from emgjax._common.files import cache_folder

    return _absolute(options.path or cache_folder() / "datasets" / options.name.partition(":")[0])


def _lookalikes(path: Path) -> list[str]:
    from emgjax.data import sources
    from emgjax.data.published import FORMATS, files

    candidates = sources.list_files(path)
    return [name for name, form in FORMATS.items() if files.match_files(form, path, candidates)[1]]


def _open_published(options: DataOptions) -> Dataset:
    from emgjax.data.published import FORMATS, files

    form, path = FORMATS[options.name], _folder(options)
    if options.download:
        from emgjax.data.published.download import download

        download(form, path, options.subjects)
    if dataset := files.open_files(form, path, options.subjects):
        return dataset
    if not options.path:
        problem = f"data.name={options.name} needs data.path."
    elif not path.exists():
        problem = f"data.path {path} does not exist."
    else:
        problem = f"{path} holds no {options.name} recordings."
        if others := _lookalikes(path):
            problem += f" Its files look like {' or '.join(others)}."
    raise UserError(
        f"{problem} Point data.path at a folder with files such as {form.example}, from "
        f"{form.source}{', or set data.download=True' if form.archives else ''}."
    )
