"""What a folder says of itself: a BIDS data set's layout, and LibEMG's names for gestures."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from emgjax._common.errors import UserError
from emgjax._common.recording import Name
from emgjax.data.formats import bids
from emgjax.data.formats.text.sidecar import read_columns, read_json
from emgjax.data.options import DataOptions
from emgjax.data.segments import as_name

_NOT_RAW = re.compile(r"(^|/)(derivatives|sourcedata)/")
_FIELDS = {"sub": "subject", "ses": "session"}
_FIELDS_BY_TASK = _FIELDS | {"task": "label", "run": "repetition"}


def bids_fields(root: Path, names: list[str]) -> tuple[dict[str, dict[str, str]], list[str]]:
    """The fields of each recording, as a pattern would give them, and notes. Empty if not BIDS."""
    if not (recordings := _bids_recordings(root, names)):
        return {}, []
    pairs = {name: bids.entities(PurePosixPath(name).name) for name in recordings}
    notes = ["This is a BIDS data set, and was read as it describes itself."]
    # Devices that recorded at the same time would pass for repetitions of each other.
    if len(devices := sorted({pair.get("recording", "") for pair in pairs.values()})) > 1:
        recordings = [name for name in recordings if pairs[name].get("recording", "") == devices[0]]
        notes.append(
            f"Of the devices {', '.join(map(repr, devices))}, the first was read. "
            "data.pattern chooses another."
        )
    cued = [name for name in recordings if bids.sidecars(root / name, "events.tsv")]
    if 0 < len(cued) < len(recordings):
        example = min(set(recordings) - set(cued))
        notes.append(f"Recordings that have no events, such as {example}, were passed over.")
    by_task = not cued and len({pairs[name].get("task") for name in recordings}) > 1
    notes += ["There are no events, so each file's task is its gesture."] * by_task
    fields = _FIELDS_BY_TASK if by_task else _FIELDS
    described = {
        name: {fields[key]: text for key, text in pairs[name].items() if key in fields}
        for name in cued or recordings
    }
    return described, notes


def _bids_recordings(root: Path, names: list[str]) -> list[str]:
    if bids.DESCRIPTION not in names and not any(n.endswith("_channels.tsv") for n in names):
        return []
    raw = (name for name in names if not _NOT_RAW.search(name))
    recordings = [name for name in raw if bids.RECORDING.fullmatch(PurePosixPath(name).name)]
    recordings = [name for name in recordings if "_emg." in name] or recordings
    if not recordings and bids.DESCRIPTION in names and any(n.startswith("sub-") for n in names):
        raise UserError(
            f"{root} is a BIDS data set with no recording named sub-*_emg.edf or sub-*_emg.bdf. If "
            "its EMG is in other files, choose those with data.pattern."
        )
    if len(sets := sorted({re.split(r"(?:^|/)(?:sub|ses)-", n)[0] for n in recordings})) > 1:
        raise UserError(
            f"{root} holds several BIDS data sets, such as {sets[0]!r} and {sets[1]!r}. Point "
            "data.path at one."
        )
    return recordings


def bids_events(recording: Path, options: DataOptions) -> Path | None:
    """A BIDS recording's events.tsv, unless `data.label_column` names no column of it."""
    if not (paths := bids.sidecars(recording, "events.tsv")):
        return None
    asked = options.label_column
    fits = asked is None or str(asked).lower() in read_columns(paths[-1], options)
    return paths[-1] if fits else None


def gestures_are_values(paths: Iterable[Path], options: DataOptions) -> bool:
    """Whether these events.tsv all have one `trial_type`, and differ in their column `value`."""
    if options.label_column is not None:
        return False
    types = set[str]()
    values = set[str]()
    for path in paths:
        listed = read_columns(path, options)
        types.update(text for text in listed.get("trial_type", ()) if text)
        values.update(text for text in listed.get("value", ()) if text)
        if len(types) > 1:
            return False
    return len(types) == 1 and len(values) > 1


def libemg_names(folders: Iterable[Path]) -> tuple[dict[Name, str], list[str]]:
    """The gestures' names by number, from what LibEMG leaves in each folder, and notes."""
    names = defaultdict(set)
    for folder in folders:
        for label, name in _libemg_classes(folder):
            names[as_name(label)].add(str(name))
    differing = [
        label for label, spellings in names.items() if len({_letters(s) for s in spellings}) > 1
    ]
    notes = [
        f"LibEMG's metadata calls gesture {label} {' and '.join(map(repr, sorted(names[label])))} "
        "in different folders, but they count as one gesture."
        for label in differing
    ]
    return {k: min(v) for k, v in names.items() if k is not None and k not in differing}, notes


def _libemg_classes(folder: Path) -> list[tuple[object, object]]:
    """Nothing if the files are not LibEMG's: other programs write a metadata.json too."""
    with contextlib.suppress(UserError, LookupError, AttributeError):
        if (folder / "collection_details.json").is_file():
            return list(read_json(folder / "collection_details.json")["class_map"].items())
        takes = [
            take for take in read_json(folder / "metadata.json").values() if isinstance(take, dict)
        ]
        return [(take["class_idx"], take["class_name"]) for take in takes]
    return []


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
