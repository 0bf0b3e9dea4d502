"""A pipeline with the names that go with it, and the folder that it is saved as.

docs/live.md has the format. A folder holds no code, so it names the parts as a config does.
"""

import dataclasses
import functools
import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from flax import traverse_util

from emgjax._common.digests import shown
from emgjax._common.errors import UserError, log_warning
from emgjax._common.files import read_bytes, replacing
from emgjax._common.recording import Name, setup_from_json, setup_to_json
from emgjax.adaptation import Turn
from emgjax.config.method import Method
from emgjax.config.pipelines import pipeline_for
from emgjax.config.stored import stored_method
from emgjax.recognition import Calibration, Pipeline
from emgjax.scoring import Scored

FORMAT_VERSION = 5
DESCRIPTION = "recogniser.json"
_ARRAYS = "arrays-{}.npz"
# Fields of the pipeline and of its calibration, by their names in the folder.
_OF_PIPELINE = {"limits": "guard", "repair": "repair", "patterns": "reference"}
_OF_CALIBRATION = {
    "blocks": "blocks",
    "held_out": "uncut",
    "reference": "examples",
    "rehearsal": "rehearsal",
}
_SINCE_FORMAT_4 = "thresholds", "spread", "filters"
_NEEDED = "name", "data", "signal", "inputs", "encoder", "loss", "threshold", "adapt", "decision"
_OF_TRAINING = "data.path", "data.subjects", "data.download", "data.pattern"


@dataclasses.dataclass(frozen=True, eq=False)
class Contents:
    """Of a recogniser.

    Attributes:
        classes: the trained gestures' labels, then those enrolled since.
        settings: the config keys that name the pipeline's parts, from `live_settings`.
        custom: prefix -> a digest of the source, for the user's own parts.
        parts: the user's own parts by name. They are code, and are never saved.
    """

    pipeline: Pipeline
    classes: Sequence[Name]
    subject: Name
    settings: dict[str, Any]
    custom: dict[str, str]
    parts: Mapping[str, Any]

    @classmethod
    def of(
        cls, pipeline: Pipeline, classes: Sequence[Name], subject: Name, method: Method
    ) -> "Contents":
        """The pipeline was made by `method`, with its first scorer."""
        scorer = method.scorers[0].name
        settings = live_settings(method.settings(), scorer) | {"scorers": [scorer]}
        custom = live_settings(method.digests, scorer)
        return cls(pipeline, classes, subject, settings, custom, method.own_parts)

    @functools.cached_property
    def method(self) -> Method:
        return stored_method(self.settings, self.custom, self.parts)


def live_settings(settings: Mapping[str, Any], scorer: str) -> dict[str, Any]:
    """Of a method's settings, or its own parts' digests, those that deciding by `scorer` needs."""
    prefixes = tuple(f"{prefix}." for prefix in (*_NEEDED, f"scoring.{scorer}"))
    needed = (key for key in settings if f"{key}.".startswith(prefixes))
    return {key: settings[key] for key in needed if key not in _OF_TRAINING}


def save(contents: Contents, folder: Path) -> None:
    """The description names its arrays by digest and is written last, so a save is atomic."""
    ours = DESCRIPTION, _ARRAYS.format("*"), ".*"
    foreign = any(not any(map(path.match, ours)) for path in folder.glob("*"))
    if foreign and not (folder / DESCRIPTION).is_file():
        raise UserError(f"{folder} holds other files. Save the recogniser to a new folder.")
    pipeline = contents.pipeline
    calibration = pipeline.calibration
    trees = {
        "variables": pipeline.variables,
        "state": pipeline.scorer_state,
        "validation": calibration.held_out and calibration.held_out._asdict(),
        "wearing": {**calibration.as_trained, "turn": np.array(pipeline.turn, float)},
        **{name: getattr(pipeline, field) for name, field in _OF_PIPELINE.items()},
        **{name: getattr(calibration, field) for name, field in _OF_CALIBRATION.items()},
        **{name: getattr(pipeline, name) for name in _SINCE_FORMAT_4},
    }
    arrays = traverse_util.flatten_dict(trees, sep="/")
    np.savez(packed := io.BytesIO(), **{k: v for k, v in arrays.items() if v is not None})
    digest = hashlib.sha256(packed.getvalue()).hexdigest()
    description = {
        "format_version": FORMAT_VERSION,
        "settings": contents.settings,
        "custom": contents.custom,
        "setup": setup_to_json(pipeline.setup),
        "subject": contents.subject,
        "classes": contents.classes,
        "trained_classes": getattr(pipeline.model, "classes", None),
        "norms": getattr(pipeline.model, "subjects", 1),
        "norm": int(pipeline.subject),
        "quiet_level": float(pipeline.quiet_level),
        "guarded": pipeline.guarded,
        "rest": pipeline.rest,
        "drift": pipeline.drift,
        "sha256": digest,
    }
    text = json.dumps(description, indent=1, ensure_ascii=False, default=shown)
    stored = stored_method(json.loads(text)["settings"], contents.custom, contents.parts)
    for prefix in ("inputs", "encoder", "decision"):
        for name, value in stored.parts[prefix].settings:
            if isinstance(value, str) and not isinstance(
                contents.settings[f"{prefix}.{name}"], str
            ):
                raise UserError(
                    f"{prefix}.{name} is no number, word or tuple, so it cannot be saved. Make its "
                    "value the default in a part of your own."
                )

    with replacing(file := _arrays_file(folder, digest)) as scratch:
        scratch.write_bytes(packed.getvalue())
    with replacing(folder / DESCRIPTION) as scratch:
        scratch.write_text(text + "\n", "utf-8")
    for earlier in set(folder.glob(_ARRAYS.format("[0-9a-f]" * 16))) - {file}:
        earlier.unlink()


def load(folder: Path, parts: Mapping[str, Any]) -> Contents:
    if (description := read_bytes(folder / DESCRIPTION)) is None:
        raise UserError(f"{folder} is not a saved recogniser: it has no {DESCRIPTION}.")
    try:
        fields = json.loads(description.decode())
        if fields["format_version"] > FORMAT_VERSION:
            raise UserError(f"{folder} was written by a newer emgjax. Upgrade to open it.")
        packed = read_bytes(_arrays_file(folder, fields["sha256"])) or b""
        if hashlib.sha256(packed).hexdigest() != fields["sha256"]:
            raise ValueError("its arrays are missing or have changed")
        with np.load(io.BytesIO(packed)) as file:
            return _assembled(fields, traverse_util.unflatten_dict(dict(file), sep="/"), parts)
    except UserError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UserError(f"{folder} is damaged ({error}). Copy or save it again.") from error


def _assembled(fields: dict[str, Any], trees: dict[str, Any], parts: Mapping[str, Any]) -> Contents:
    settings = fields["settings"]
    custom = fields["custom"]
    classes = fields["classes"]
    if fields.get("vote", 1) > 1:  # Format 1 had that for its decision rule.
        settings |= {"decision.name": "vote", "decision.voters": fields["vote"]}
    method = stored_method(settings | {"train.subject_norm": fields["norms"] > 1}, custom, parts)
    wearing = trees.get("wearing", {})
    electrodes, mirrored, sureness = wearing.pop("turn", Turn())
    calibration = Calibration(
        Scored(**trees["validation"]) if "validation" in trees else None,
        as_trained=wearing,
        **{field: trees[name] for name, field in _OF_CALIBRATION.items() if name in trees},
    )
    pipeline = pipeline_for(
        method,
        method.scorers[0],
        setup_from_json(fields["setup"]),
        classes,
        log_warning,
        model=method.model.sized(fields["trained_classes"], fields["norms"]),
        variables=trees["variables"],
        scorer_state=trees.get("state", {}),
        calibration=calibration,
        turn=Turn(float(electrodes), bool(mirrored), float(sureness)),
        subject=fields["norm"],
        **{field: trees.get(name) for name, field in _OF_PIPELINE.items()},
        **{
            name: fields[name]
            for name in fields.keys() & {"quiet_level", "guarded", "rest", "drift"}
        },
    )
    stored = {name: trees[name][()] for name in _SINCE_FORMAT_4 if name in trees}
    pipeline = dataclasses.replace(pipeline, **stored)
    return Contents(pipeline, classes, fields["subject"], settings, custom, parts)


def _arrays_file(folder: Path, digest: str) -> Path:
    return folder / _ARRAYS.format(bytes.fromhex(digest)[:8].hex())
