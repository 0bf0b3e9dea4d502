"""Changing a config, and expanding its sweep into one config per method."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ml_collections import ConfigDict

from emgjax._common.errors import UserError, look_up, unknown
from emgjax._common.settings import coerce
from emgjax.config.keys import DEFAULTS, IN_TRAINING, PART_SECTIONS, SHARED_KEYS, Flat, flatten
from emgjax.config.own_code import name_of
from emgjax.config.parts import CLASSIFIERS, settings_of

OWN_GRID = re.compile(r"(?:sweep\.)?grid\.(.+)")  # The key of a grid within a variant.


def change(flat: Flat, changes: Flat) -> Flat:
    """Applies changes. A swapped part takes its settings with it, and a loss its scorers."""
    swapped = [
        section
        for section in PART_SECTIONS
        if changes.get(f"{section}.name", flat[f"{section}.name"]) != flat[f"{section}.name"]
    ]
    if changes.get("loss.name") in CLASSIFIERS:
        swapped.append("encoder")
    kept = {
        key: value
        for key, value in flat.items()
        if key.split(".")[0] not in swapped or key in SHARED_KEYS
    }
    for kind, key in IN_TRAINING.items():
        if changes.get(key, flat[key]) != flat[key]:
            for setting in settings_of(kind, flat[key]):
                kept.pop(f"{key.split('.')[0]}.{setting}", None)
    if "loss" in swapped and kept.get("threshold.rule") == "fixed":
        kept = without_scaled_threshold(kept)
    return DEFAULTS | kept | ({"scorers": ()} if "loss" in swapped else {}) | changes


def without_scaled_threshold(flat: Flat) -> Flat:
    """For another scorer. A fixed threshold, or one for a budget, is on the old scorer's scale."""
    scaled = flat.get("threshold.rule") in ("fixed", "budget")
    return flat | {key: DEFAULTS[key] for key in ("threshold.rule", "threshold.target") if scaled}


def expand(config: Mapping[str, Any] | ConfigDict) -> list[Flat]:
    """A flat config per method: each of `sweep.variants` at each point of its grid.

    A variant's own `sweep.grid` adds to the grid that all share.
    """
    flat = DEFAULTS | flatten(config)
    base = {key: value for key, value in flat.items() if key.split(".")[0] != "sweep"}
    grid: dict[str, Any] = {}
    variants: dict[str, Flat] = {}
    for key in (key for key in flat if key not in base):
        match key.split(".", 2):
            case ["sweep", "grid", swept]:
                grid[swept] = flat[key]
            case ["sweep", "variants", path] if "." in path:
                name, varied = path.split(".", 1)
                variants.setdefault(name, {"name": name})[varied] = flat[key]
            case ["sweep", "only"]:
                continue
            case _:
                raise unknown(
                    "key", key, ["sweep.grid.KEY", "sweep.variants.NAME.KEY", "sweep.only"]
                )
    if only := coerce("sweep.only", flat.get("sweep.only") or (), tuple[str, ...]):
        variants = {name: look_up("variant", name, variants) for name in only}
    methods = [
        method for changes in variants.values() or [{}] for method in _over(base, changes, grid)
    ]
    names = [method["name"] for method in methods]
    if len(set(names)) < len(names):
        raise UserError(f"The sweep gives two methods the same name: {names}.")
    return methods


def _over(base: Flat, changes: Flat, grid: Flat) -> Iterator[Flat]:
    """One variant at each point of the grid."""
    grid_keys = {key: match[1] for key in changes if (match := OWN_GRID.fullmatch(key))}
    grid = grid | {swept: changes[key] for key, swept in grid_keys.items()}
    grid = {k: tuple(v) if isinstance(v, list | tuple | range) else (v,) for k, v in grid.items()}
    if not all(grid.values()):
        raise UserError("Every key of sweep.grid needs at least one value.")
    # Seeds are members of one method, not methods of their own.
    seeds = {"seed": grid.pop("seed")} if "seed" in grid else {}
    variant = change(base, {key: value for key, value in changes.items() if key not in grid_keys})
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        # The points of a grid are compared, so they keep any scorers that were asked for.
        method = change(variant, {"scorers": variant["scorers"]} | point | seeds)
        label = " ".join(f"{key}={_shown(value)}" for key, value in point.items())
        name = method["name"] or name_of(method["loss.name"])
        yield method | {"name": f"{name} {label}".strip()}


def _shown(value: Any) -> str:
    return name_of(value) if callable(value) or dataclasses.is_dataclass(value) else str(value)
