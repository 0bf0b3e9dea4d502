"""From configs and stored settings to methods. Folders hold no code, so own parts come apart."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ml_collections import ConfigDict

from emgjax._common.errors import UserError
from emgjax.config.keys import DEFAULTS, NAMED_BY, Flat, listed
from emgjax.config.loading import get_config
from emgjax.config.own_code import name_of
from emgjax.config.sweeps import expand

if TYPE_CHECKING:
    from emgjax.config.method import Method

    Config: TypeAlias = ConfigDict | Mapping[str, Any] | str | Path


def resolve_all(config: Config) -> list[Method]:
    from emgjax.config.resolving import resolve

    return [resolve(flat) for flat in _expand(config)]


def _expand(config: Config) -> list[Flat]:
    return expand(config if isinstance(config, Mapping | ConfigDict) else get_config(config))


def own_parts(config: Config | None) -> dict[str, Any]:
    """The user's own functions and classes in a config, by name."""
    values = [value for flat in (_expand(config) if config else []) for value in flat.values()]
    items = [item for value in values for item in listed(value)]
    return {
        name_of(item): item for item in items if callable(item) or dataclasses.is_dataclass(item)
    }


def stored_method(
    settings: Mapping[str, Any], custom: Sequence[str] | Mapping[str, str], parts: Mapping[str, Any]
) -> Method:
    """Resolves stored settings, in which the parts under the prefixes `custom` are in `parts`."""
    from emgjax.config.resolving import resolve

    def own(name: str) -> Any:
        if name not in parts:
            raise UserError(
                f"This needs your own {name!r}, and stored models hold no code. Give the config "
                "that defines it: --config=FILE, or `config=` in Python."
            )
        return parts[name]

    flat = DEFAULTS | dict(settings)
    flat |= {key: own(flat[key]) for part, key in NAMED_BY.items() if part in custom}
    extra = listed(flat["metrics.extra"])
    flat["metrics.extra"] = [own(metric) if isinstance(metric, str) else metric for metric in extra]
    chosen = listed(flat["scorers"])
    flat["scorers"] = [own(name) if f"scoring.{name}" in custom else name for name in chosen]
    kept = {f"scoring.{name_of(choice)}" for choice in flat["scorers"]}
    unused = tuple(f"{p}." for p in custom if p.startswith("scoring.") and p not in kept)
    return resolve({key: value for key, value in flat.items() if not key.startswith(unused)})
