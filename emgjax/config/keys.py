"""Every key and its default. Inside the package a config is a flat dict with dotted keys."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from emgjax._common.errors import UserError
from emgjax.config import sections
from emgjax.data.options import DataOptions

Flat = dict[str, Any]

SECTIONS: dict[str, type] = {
    "data": DataOptions,
    "signal": sections.SignalOptions,
    "augment": sections.AugmentOptions,
    "train": sections.TrainOptions,
    "threshold": sections.ThresholdOptions,
    "metrics": sections.MetricsOptions,
    "compute": sections.ComputeOptions,
}
DEFAULTS: Flat = {
    "name": None,
    "seed": 0,
    "ensemble": False,
    "inputs.name": "mav",
    "encoder.name": None,
    "loss.name": "cross_entropy",
    "labels.name": "steady_only",
    "augment.name": "none",
    "scorers": (),
    "protocol.name": "holdout",
    "adapt.name": "none",
    "decision.name": "threshold",
    **{
        f"{section}.{field.name}": field.default
        for section, kind in SECTIONS.items()
        for field in dataclasses.fields(kind)
    },
}
SECTION_NAMES = {"scoring", "sweep", *(key.split(".")[0] for key in DEFAULTS)}
PART_SECTIONS = ("inputs", "encoder", "loss", "labels", "protocol", "adapt", "decision")
# The key that names each of these parts. Their settings lie in its section, among fixed keys.
IN_TRAINING = {
    "optimiser": "train.optimiser",
    "schedule": "train.schedule",
    "augment": "augment.name",
}
NAMED_BY = {section: f"{section}.name" for section in PART_SECTIONS} | IN_TRAINING
SHARED_KEYS = {
    f"{section}.{field.name}"
    for section, kind in sections.SHARED.items()
    for field in dataclasses.fields(kind)
}


def listed(value: Any) -> list[Any]:
    """Where a key takes several values, one may stand alone."""
    return list(value) if isinstance(value, list | tuple) else [value]


def flatten(config: Mapping[str, Any] | ConfigDict, prefix: str = "") -> Flat:
    """Nested or dotted keys -> dotted keys."""
    flat: Flat = {}
    for key, value in config.items():
        path = f"{prefix}{key}"
        if not isinstance(value, Mapping | ConfigDict):
            flat[path] = value
        elif prefix == "sweep.variants.":
            if "." in str(key):
                raise UserError(f"The name of a variant cannot hold a dot, as {key!r} does.")
            flat |= {f"{path}.name": str(key)} | flatten(value, f"{path}.")
        else:
            flat |= flatten(value, f"{path}.")
    return flat
