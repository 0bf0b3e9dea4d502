"""Entering methods into a run folder's config.json, and refusing any that clash with it."""

import dataclasses
import importlib.metadata
import json
import platform
from pathlib import Path
from typing import Any

from emgjax._common.digests import is_thorough, same_code, shown, without_addresses
from emgjax._common.errors import UserError, log_warning
from emgjax._common.files import is_there, replacing
from emgjax._common.recording import name_order
from emgjax.config.keys import DEFAULTS
from emgjax.experiment.folder.reader import FORMAT_VERSION, RunFolder
from emgjax.experiment.folder.records import MemberRecord, MethodRecord

# Settings that say how much of the work to do, or where, and so may differ when a run goes on.
LAYOUT = tuple(key for key in DEFAULTS if key.startswith("compute.") and key != "compute.precision")
_FREE = ("seed", "data.subjects", "data.path", "data.download", *LAYOUT, "scorers")
# Settings that come into play after training.
SCORING = ("scorers", "scoring.", "threshold.", "ensemble", "adapt.", "decision.", "metrics.")
# A setting that is newer than a folder had its default there. New protocol settings show in splits.
_IF_NOT_STORED = json.loads(json.dumps(DEFAULTS)) | {"loss.balanced": False}
_IF_NOT_STORED |= {"loss.follow_classes": False, "protocol.most_known": None}
_PACKAGES = ("emgjax", "jax", "flax", "optax", "numpy", "scipy", "scikit-learn")


def register(workdir: Path, records: list[MethodRecord], *, rescore: bool = False) -> RunFolder:
    """Adds methods, subjects, seeds and scorers to a run. With `rescore`, scoring may change."""
    file = workdir / "config.json"
    stored = RunFolder(workdir) if is_there(file) else None
    methods = dict(stored.methods) if stored else {}
    for record in records:
        record = MethodRecord.from_json(json.loads(json.dumps(record.to_json(), default=shown)))
        if record.name in methods:
            record = _merge(workdir, methods[record.name], record, rescore)
        else:
            twins = (old for old in methods.values() if _trains_alike(old, record))
            record = dataclasses.replace(record, model=next(twins, record).model)
        methods[record.name] = record
    for record in methods.values():
        _check_ensemble(record)
        for twin in (other for other in methods.values() if other.model == record.model):
            _check_members(workdir, twin, record)

    versions = {name: _version(name) for name in _PACKAGES} | {"python": platform.python_version()}
    content = {
        "format_version": FORMAT_VERSION,
        "versions": versions,
        "methods": [record.to_json() for record in methods.values()],
    }
    with replacing(file) as scratch:
        scratch.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", "utf-8")
    return RunFolder(workdir)


def _merge(workdir: Path, old: MethodRecord, new: MethodRecord, rescore: bool) -> MethodRecord:
    if changed := _differences(old, new, _FREE + SCORING * rescore):
        cure = "Use another workdir"
        if not _differences(old, new, _FREE + SCORING):
            cure += ", or `emgjax score`, which changes scoring without training again"
        raise UserError(f"{workdir} holds {old.name} with other settings: {changed}. {cure}.")
    _check_members(workdir, old, new)
    _warn_if_unsure(workdir, old, new, rescore)
    # An unchanged own scorer keeps its files, though their name came from another digest.
    own = {name for name in new.scorers if f"scoring.{name}" in old.custom.keys() & new.custom}
    kept = {name: old.scorer_files[name] for name in own if not rescore}
    replaced = {f"scoring.{name}" for name in new.scorers}
    others = {p: code for p, code in _without_swappable(old.custom).items() if p not in replaced}
    members = {member.name: member for member in (*old.members, *new.members * (not rescore))}
    folds = list({member.fold: None for member in members.values()})
    fingerprints = {subject: digest for subject, digest in (*old.fingerprints, *new.fingerprints)}
    union = {
        "seed": sorted({*old.settings["seed"], *new.settings["seed"]}),
        "scorers": list(dict.fromkeys([*old.scorers, *new.scorers])),
        "data.subjects": sorted(fingerprints, key=name_order),
    }
    return dataclasses.replace(
        new,
        settings=_without_swappable(old.settings) | new.settings | union,
        model=old.model,
        scorer_files=old.scorer_files | new.scorer_files | kept,
        custom=others | new.custom,
        fingerprints=[[subject, fingerprints[subject]] for subject in union["data.subjects"]],
        notes=tuple(dict.fromkeys([*old.notes, *new.notes])),
        members=sorted(
            members.values(), key=lambda m: (name_order(m.subjects[0]), m.seed, folds.index(m.fold))
        ),
    )


def _without_swappable(stored: dict[str, Any]) -> dict[str, Any]:
    """Scoring again may swap these parts, and their settings must go with them."""
    return {k: v for k, v in stored.items() if k.split(".")[0] not in ("adapt", "decision")}


def _warn_if_unsure(workdir: Path, old: MethodRecord, new: MethodRecord, rescore: bool) -> None:
    """Said once, since the thorough digests then take the place of the first release's."""
    unsure = [
        prefix
        for prefix, digest in old.custom.items()
        if prefix in new.custom
        and not is_thorough(digest)
        and not prefix.startswith(SCORING * rescore)
    ]
    if unsure:
        log_warning(
            f"{workdir} is from the first release, which recorded only some of the code of your "
            f"own {', '.join(unsure)}. That much is unchanged. It cannot show an edit to an "
            "imported or nested helper, a base class, a large array or code typed at a prompt: if "
            "you have made one, use another workdir. From now on those are noticed too."
        )


def _differences(old: MethodRecord, new: MethodRecord, ignored: tuple[str, ...]) -> str:
    """Names what differs. A setting that only one side has belongs to a part that differs."""
    before = _IF_NOT_STORED | old.settings
    found = [
        f"{key} was {before[key]!r} and is now {value!r}"
        for key, value in new.settings.items()
        if not key.startswith(ignored) and _differ(before.get(key, value), value)
    ]
    found += [
        f"the code of your own {prefix} has changed"
        for prefix in sorted(old.custom.keys() | new.custom.keys())
        if not prefix.startswith(ignored)
        and not same_code(old.custom.get(prefix, ""), new.custom.get(prefix, ""))
        and (not prefix.startswith("scoring.") or prefix in old.custom.keys() & new.custom.keys())
    ]
    return "; ".join(found)


def _differ(old: Any, new: Any) -> bool:
    """The first release stored a function as text with its address."""
    return old != new and without_addresses(repr(old)) != repr(new)


def _trains_alike(old: MethodRecord, new: MethodRecord) -> bool:
    if not all(is_thorough(d) for p, d in old.custom.items() if not p.startswith(SCORING)):
        return False
    same_files = old.fingerprints == new.fingerprints
    # Those that set the same repetitions aside may calibrate on more or fewer of them.
    same_splits = [m.splits for m in old.members] == [m.splits for m in new.members]
    ignored = "name", *_FREE, *SCORING, *["protocol.calibration_repetitions"] * same_splits
    return same_files and not _differences(old, new, ignored)


def _check_members(workdir: Path, old: MethodRecord, new: MethodRecord) -> None:
    """Members that are already there must have seen the same files, split in the same way."""
    fingerprints = dict(map(tuple, old.fingerprints))
    for subject, digest in new.fingerprints:
        if fingerprints.get(subject, digest) != digest:
            raise UserError(
                f"The data of subject {subject} has changed since {workdir} was trained on it. "
                "Use another workdir."
            )
    stored = {
        (s, member.fold, member.seed): member for member in old.members for s in member.subjects
    }
    for member in new.members:
        for subject in member.subjects:
            before = stored.get((subject, member.fold, member.seed), member)
            was, now = _identity(before), _identity(member)
            for field in (field for field in was if was[field] != now[field]):
                raise UserError(
                    f"In {workdir}, fold {member.fold} of subject {subject} has {field} "
                    f"{_short(was[field])}, and these settings give {_short(now[field])}. Use "
                    "another workdir."
                )


def _identity(member: MemberRecord) -> dict[str, Any]:
    """A newcomer's unlabelled windows are left out, since emgjax 0.2 chose them otherwise."""
    splits = {role: split for role, split in member.splits.items() if role != "adapt"}
    named = {field: getattr(member, field) for field in ("people", "classes", "background")}
    return named | {"splits": splits}


def _check_ensemble(record: MethodRecord) -> None:
    first: dict[str, MemberRecord] = {}
    for member in record.members if record.settings["ensemble"] else ():
        other = first.setdefault(repr((member.subjects, member.fold)), member)
        if (other.classes, other.background, other.splits) != (
            member.classes,
            member.background,
            member.splits,
        ):
            raise UserError(
                "An ensemble needs the same folds for every seed. List the gestures' roles."
            )


def _short(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 120 else f"{text[:120]}..."


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"
