"""What a run folder says of each method, member, training and replay."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.recording import Name, Setup, setup_from_json, setup_to_json

STRETCHES = "replay_stretches"
# The settings that older formats lack, with the values that they stand for there.
SINCE_FORMAT_1: dict[str, Any] = {
    "adapt.name": "none",
    "decision.name": "threshold",
    "threshold.margin": None,
    "metrics.grace_ms": 1000.0,
    "metrics.extra": [],
    "metrics.rank_by": "validation_accuracy",
}


class Training(NamedTuple):
    """How one member's training went. Directly fitted members have no losses."""

    subjects: tuple[Name, ...]
    fold: str
    seed: int
    failed: bool
    best_epoch: int
    train_loss: list[float]
    validation_loss: list[float]
    seconds: float

    @classmethod
    def of(cls, member: "MemberRecord", history: dict[str, Any]) -> "Training":
        fields = {name: history[name] for name in cls._fields[3:]}
        for curve in ("train_loss", "validation_loss"):
            fields[curve] = np.array(fields[curve], float).tolist()  # JSON has null for NaN.
        return cls(tuple(member.subjects), member.fold, member.seed, **fields)


class Stretch(NamedTuple):
    """A piece of one recording that is replayed without a break. Places are sample numbers.

    A member's are stored as JSON, in which labels and sessions stay numbers or words.

    Attributes:
        recording: which of the subject's.
        first_end: of its first window. The others follow a stride apart.
        windows: how many it has.
        cues: [start, stop, label] of each gesture and rest in it, and of the last gesture before.
    """

    recording: int
    session: Name
    first_end: int
    windows: int
    cues: list[list]


@dataclass(frozen=True)
class MemberRecord:
    """A member in config.json.

    Attributes:
        name: "subject.fold.seedN".
        subjects: who it is tested on.
        people: everyone it trains or is tested on, in the order of their batch norms.
        splits: role -> [subject, session, repetitions] for train, validation, test and so on.
        turns: [subject, session, electrodes, mirrored] of each that was undone before training.
    """

    name: str
    subjects: list[Name]
    people: list[Name]
    fold: str
    seed: int
    classes: list[Name]
    background: list[Name]
    quiet_level: float
    splits: dict[str, list[list[Any]]]
    turns: list[list[Any]] = field(default_factory=list)


@dataclass(frozen=True)
class MethodRecord:
    """A method in config.json.

    Attributes:
        settings: its flat config, with every default filled in.
        model: what its members are stored under. Methods that differ only in scoring share one.
        scorer_files: scorer -> what its results are stored under, which changes with its settings.
        custom: prefix -> a digest of the source, for the user's own parts.
        shape: of one input.
        fingerprints: [subject, digest of their files].
    """

    name: str
    settings: dict[str, Any]
    model: str
    scorer_files: dict[str, str]
    custom: dict[str, str]
    setup: Setup
    shape: list[int]
    fingerprints: list[list[Any]]
    notes: tuple[str, ...]
    members: list[MemberRecord]

    @property
    def scorers(self) -> tuple[str, ...]:
        return tuple(self.settings["scorers"])

    @property
    def stride(self) -> int:
        """The samples between a recogniser's decisions."""
        return max(round(self.settings["signal.stride_ms"] * self.setup.rate / 1000), 1)

    @functools.cached_property
    def sections(self) -> dict[str, dict[str, Any]]:
        """`settings` by their first name, such as "threshold", and then by the rest."""
        sections: dict[str, dict[str, Any]] = {}
        for key, value in self.settings.items():
            section, _, name = key.partition(".")
            sections.setdefault(section, {})[name] = value
        return sections

    def to_json(self) -> dict[str, Any]:
        members = [vars(member) for member in self.members]
        stored = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return stored | {"setup": setup_to_json(self.setup), "members": members}

    @property
    def has_base(self) -> bool:
        """Whether its members are tuned from a base network."""
        return bool(self.settings.get("train.base_epochs") or self.settings.get("train.base_path"))

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "MethodRecord":
        settings = fields["settings"]
        lacking = dict(SINCE_FORMAT_1)
        adapts = settings.get("adapt.name") in ("labelled", "unlabelled")
        if adapts and settings["encoder.name"] != "none":
            lacking["adapt.tune_steps"] = 0  # Before format 6, adapting tuned no weights.
        typed: dict[str, Any] = {
            "settings": settings | {k: settings.get(k, v) for k, v in lacking.items()},
            "setup": setup_from_json(fields["setup"]),
            "notes": tuple(fields["notes"]),
            "members": [MemberRecord(**member) for member in fields["members"]],
        }
        return cls(**fields | typed)
