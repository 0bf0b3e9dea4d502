"""The run folder, as it is read. Everything here works without JAX and without the recordings."""

import functools
import hashlib
import json
import zlib
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emgjax._common.errors import UserError, look_up
from emgjax._common.files import listed, local_path, read_bytes, slug
from emgjax._common.recording import Name, name_array
from emgjax.config.labels import ByMethod
from emgjax.experiment.folder.arrays import Record, json_object, read_arrays, read_table
from emgjax.experiment.folder.deciding import WINDOW_COLUMNS, Stored, actions, decided, ensembles
from emgjax.experiment.folder.predictions import Predictions
from emgjax.experiment.folder.records import MemberRecord, MethodRecord, Training

FORMAT_VERSION = 6
_UNREAD = ("state.", "held_out.")  # Only a recogniser needs these.
_REHEARSED = (
    *("signal.", "inputs.", "labels.", "protocol.drop_quiescent"),
    *("augment.copies", "augment.gain", "augment.channel_", "augment.shift"),
    *("train.batch_size", "train.piece_windows", "train.made_up_minutes"),
)


def base_name(member: str, people: int) -> str:
    """Members of one fold and seed share a base, unless they train on each other's subjects."""
    return member if people > 1 else ".".join(["all", *member.split(".")[-2:]])


class RunFolder:
    """Paths within it are all relative, so it can be moved. docs/run-folder.md has the format.

    Attributes:
        evaluated: once the scores can no longer change, a dict that keeps `results.evaluated`.
    """

    evaluated: dict[tuple[str, str], Any] | None = None

    def __init__(self, path: str | Path) -> None:
        self.path = local_path(path).absolute()
        file = self.path / "config.json"
        if (content := read_bytes(file)) is None:
            raise UserError(f"{path} is not a run folder: it has no config.json.")
        try:
            stored = json.loads(content.decode())
            if stored["format_version"] > FORMAT_VERSION:
                raise UserError(f"{path} was written by a newer emgjax. Upgrade to open it.")
            self.versions: dict[str, str] = stored["versions"]
            records = [MethodRecord.from_json(method) for method in stored["methods"]]
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise UserError(f"{file} is damaged, or not from emgjax: {error!r}.") from error
        self.methods = {record.name: record for record in records}
        self._tables = _Shelf(self.path / "scores", read_table)
        self._trainings = _Shelf(self.path / "trainings", json_object)

    def method(self, name: str | None) -> MethodRecord:
        """A method by name, or the first."""
        return look_up("method", name or next(iter(self.methods)), ByMethod(self.methods))

    def key(self, method: str, member: str) -> str:
        """A member's name in the whole run. Methods that share their training share it."""
        return f"{self.methods[method].model}/{member}"

    def scores_key(self, method: str, member: str, subject: Name, scorer: str | None = None) -> str:
        """Of a scorer's results for one subject. With no scorer, of the model's outputs."""
        stem = f".{look_up('scorer', scorer, self.methods[method].scorer_files)}" if scorer else ""
        return f"{self.key(method, member)}/{slug(subject)}{stem}"

    def base_file(self, method: str, name: str) -> Path:
        return self.path.joinpath("bases", self.methods[method].model, f"{name}.npz")

    def decisions_file(self, method: str, scorer: str) -> Path:
        return self.path / "decisions" / slug(method) / f"{slug(scorer)}.npz"

    def metrics_file(self, method: str, scorer: str) -> Path:
        return self.path / "metrics" / slug(method) / f"{slug(scorer)}.json"

    def sample_file(self, method: str, subject: Name) -> Path:
        """Methods that filter and cut the same files alike share it."""
        record = self.methods[method]
        cutting = sorted((k, v) for k, v in record.settings.items() if k.startswith("signal."))
        same = [
            cutting,
            dict(record.fingerprints)[subject],
            record.setup.mains_hz,
            record.setup.envelope,
        ]
        return self.path / "signals" / f"{slug(subject)}-{zlib.crc32(repr(same).encode()):08x}.npz"

    def rehearsal_file(self, method: str, member: MemberRecord, subject: Name) -> Path:
        """Members that learn from the same inputs share it, as the variants of a sweep do."""
        record = self.methods[method]
        settings = record.settings
        own_parts = record.custom.keys() & {"inputs", "labels", "protocol"}
        fingerprints = dict(record.fingerprints)
        same = [
            sorted((k, v) for k, v in settings.items() if k.startswith(_REHEARSED) and v),
            [fingerprints[person] for person in member.people],
            [record.setup.mains_hz, record.setup.envelope, member.classes, member.background],
            [member.splits.get(role) for role in ("train", "validation", "background")],
            [member.turns, member.fold],
            # Your own parts, and a base's background, can differ where no setting does.
            record.model if record.has_base or own_parts else "",
        ]
        digest = hashlib.sha256(json.dumps(same).encode()).hexdigest()[:16]
        return self.path / "rehearsals" / f"{slug(subject)}-{digest}.npz"

    def records(self, method: str) -> dict[str, Record]:
        """All that has been scored of its members, by `scores_key`."""
        earlier = {
            f"{key}/{file.stem}": Record(file)
            for key, folder in self._member_folders(method).items()
            for file in listed(folder)
        }
        return earlier | self._tables.of(self.methods[method].model)

    def histories(self, method: str) -> dict[str, dict[str, Any]]:
        """How the training of each finished member went, by `key`."""
        model = self.methods[method].model
        earlier = {}
        for key, folder in self._member_folders(method).items():
            if history := json_object(folder / "training.json"):
                earlier[key] = history
            if place := history.get("checkpoint"):
                place["stack"] = f"{model}/{place['stack']}"
        return earlier | self._trainings.of(model)

    def trainings(self, method: str) -> list[Training]:
        histories = self.histories(method)
        return [
            Training.of(member, history)
            for member in self.methods[method].members
            if (history := histories.get(self.key(method, member.name)))
        ]

    def predictions(self, method: str, scorer: str) -> list[Predictions]:
        """One per subject, fold and seed that has been scored. An ensemble stands for its seeds."""
        record = self.methods[method]
        members = self.scores(method, scorer)
        if "decision" in record.custom:
            # The folder holds no code, so what a user's own rule decided is stored.
            stored = read_arrays(self.decisions_file(method, scorer))
            acted = [stored[str(number)] for number in range(len(members))]
        else:
            acted = actions(members, record)
        return [decided(member, record, rows) for member, rows in zip(members, acted, strict=True)]

    def scores(self, method: str, scorer: str) -> list[Stored]:
        """The stored scores, before any threshold or decision rule."""
        record = self.methods[method]
        stored = self.records(method)
        members = [
            _stored(member, subject, self.outputs(stored, method, member.name, subject), scores)
            for member in record.members
            for subject in member.subjects
            if (scores := stored.get(self.scores_key(method, member.name, subject, scorer)))
        ]
        return ensembles(members) if record.settings["ensemble"] else members

    def outputs(self, stored: dict[str, Record], method: str, member: str, subject: Name) -> Record:
        """Of a member that has scores among the `records`. If they are lost, reading says so."""
        key = self.scores_key(method, member, subject)
        return stored.get(key) or Record(self.path / "predictions" / f"{key}.npz")

    def _member_folders(self, method: str) -> dict[str, Path]:
        """Formats 1 to 4 had one for each member."""
        folders = listed(self.path / "predictions" / self.methods[method].model)
        return {self.key(method, folder.name): folder for folder in folders}


class _Shelf:
    """A folder of files that each hold entries by key. A later file's take the place of others."""

    def __init__(self, folder: Path, read: Callable[[Path], dict[str, Any]]) -> None:
        self._folder = folder
        self._read = read
        self._by_model = functools.lru_cache(1)(self._gathered)

    def of(self, model: str) -> dict[str, Any]:
        return self._by_model(*listed(self._folder))[model]

    def _gathered(self, *files: Path) -> dict[str, dict[str, Any]]:
        by_model = defaultdict[str, dict[str, Any]](dict)
        for key, entry in (item for file in files for item in self._read(file).items()):
            by_model[key.partition("/")[0]][key] = entry
        return by_model

    def __reduce__(self) -> Any:
        return _Shelf, (self._folder, self._read)


def _stored(member: MemberRecord, subject: Name, outputs: Record, scores: Record) -> Stored:
    windows = outputs.read(WINDOW_COLUMNS)
    classes = name_array(member.classes)
    return {
        **windows,
        **scores.read([name for name in scores.names if not name.startswith(_UNREAD)]),
        "subject": subject,
        "fold": member.fold,
        "seed": member.seed,
        "classes": classes.astype(str) if windows["label"].dtype.kind == "U" else classes,
        "stride": float(windows["stride"]),
        "_outputs": outputs,
    }
