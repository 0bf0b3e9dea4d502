"""Configs as users hold them: from the defaults, a shipped name or a file, with overrides."""

import os
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from emgjax._common.errors import UserError, blame, look_up, unknown
from emgjax.config import labels
from emgjax.config.keys import DEFAULTS, PART_SECTIONS, Flat, flatten
from emgjax.config.parts import PARTS, settings_of
from emgjax.config.shipped import shipped_configs
from emgjax.config.sweeps import OWN_GRID, change, expand


def get_config(
    source: str | Path | Mapping[str, Any] | ConfigDict | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> ConfigDict:
    """A config to edit and then `run`.

    Args:
        source: a shipped config's name, or a Python file with `get_config()`. None for defaults.
            A config is copied, and a dict is taken as changes to the defaults.
        overrides: values by dotted key, applied as on the command line: naming another part also
            clears the old part's settings, and an override wins over a sweep's own value.

    >>> import emgjax
    >>> emgjax.get_config("sdcnn", {"loss.margin": 5}).loss.margin
    5
    """
    if isinstance(source, Mapping | ConfigDict):
        flat = DEFAULTS | flatten(source)
    else:
        flat = dict(DEFAULTS) if source is None else _read(source)
    changes = flatten(overrides or {})
    for key in list(flat):
        swept = OWN_GRID.fullmatch(key.split(".", 3)[-1] if "sweep.variants." in key else key)
        if swept and swept[1] in changes:
            del flat[key]
    for prefix in {".".join(k.split(".")[:3]) for k in flat if k.startswith("sweep.variants.")}:
        flat |= {f"{prefix}.{k}": v for k, v in changes.items() if _reaches(k, flat, prefix)}
    config = _nest(change(flat, changes))
    methods = expand(config)
    for key in changes:
        if key.split(".")[0] in PART_SECTIONS and not any(key in method for method in methods):
            raise UserError(f"No method of this sweep takes {key}.")
    return config


def labelled_config(source: str | Path, overrides: Mapping[str, Any]) -> ConfigDict:
    """`get_config`, where a method named after a config also names the parts swapped into it."""
    flat = _read(source)
    config = get_config(flat, overrides)
    for name, changes in config.sweep.variants.items():
        named = changes.get("name") != name or f"sweep.variants.{name}.name" in overrides
        if name in shipped_configs() and not named:
            before = {key: flat.get(f"sweep.variants.{name}.{key}", flat[key]) for key in DEFAULTS}
            changes["name"] = labels.labelled(name, labels.swaps(before, overrides))
    if "name" not in overrides and config.name == Path(source).stem:
        config.name = labels.labelled(config.name, labels.swaps(flat, overrides))
    return config


def _reaches(key: str, flat: Flat, variant: str) -> bool:
    """Whether a variant would hide an override, by setting that key or by swapping its part."""
    section, _, setting = key.partition(".")
    swapped = flat.get(f"{variant}.{section}.name") if section in PART_SECTIONS else None
    takes = swapped is not None and setting in settings_of(section, swapped)
    return key != "name" and (f"{variant}.{key}" in flat or key == "scorers" or takes)


def variant(base: ConfigDict, name: str) -> Flat:
    """The changes that turn `base` into the shipped method `name`, on the same data and folds.

    >>> import emgjax
    >>> config = emgjax.get_config("sdcnn")
    >>> config.sweep.variants = {name: emgjax.variant(config, name) for name in ("sdcnn", "svm")}
    >>> config.sweep.variants["svm"]
    {'encoder.name': 'none', 'loss.name': 'svm'}
    """
    shared = ("name", "seed", "data", "protocol", "sweep", "compute", "signal.sequence_stride_ms")
    old, new = flatten(base), _read(name)
    wanted = {key: value for key, value in new.items() if not key.startswith(shared)}
    swaps = {key: wanted[key] for key in wanted if key.endswith(".name") and old[key] != new[key]}
    reached = change(old, swaps)
    # A part that stays must lose the settings that only `base` gives it.
    for key in (key for key in reached if key not in new and not key.startswith(shared)):
        section, _, setting = key.rpartition(".")
        kind, _, scorer = section.partition(".")
        part = ("scorer", scorer) if scorer else (kind, reached[f"{kind}.name"])
        wanted[key] = settings_of(*part)[setting][0]
    return swaps | {k: v for k, v in wanted.items() if k not in reached or reached[k] != v}


def _read(source: str | Path) -> Flat:
    if not isinstance(source, str | os.PathLike):
        raise UserError(f"A config is a name, a file or a dict of settings, not {source!r}.")
    path = Path(source)
    if path.suffix != ".py":
        path = look_up("config", str(source), shipped_configs())
    elif not path.is_file():
        raise UserError(f"There is no config file {source}.")
    with blame(f"Config {source}"):
        make = runpy.run_path(str(path)).get("get_config")
        config = make() if callable(make) else None
    if not isinstance(config, Mapping | ConfigDict):
        raise UserError(f"{source} must define get_config(), which returns the config.")
    flat = DEFAULTS | flatten(config)
    # A file that starts from a shipped config would otherwise inherit that config's name.
    inherited = flat["name"] is None or flat["name"] in shipped_configs()
    return flat | {"name": path.stem} if inherited else flat


def _nest(flat: Flat) -> ConfigDict:
    def section() -> ConfigDict:
        return ConfigDict(type_safe=False, convert_dict=False)

    config = section()
    config.scoring, config.sweep = section(), section()
    config.sweep.grid, config.sweep.variants, config.sweep.only = {}, {}, ()
    for name in PARTS["scorer"]:
        config.scoring[name] = section()
    for key, value in flat.items():
        match key.split("."):
            case ["sweep", "grid", first, *rest]:
                config.sweep.grid[".".join([first, *rest])] = value
            case ["sweep", "variants", name, first, *rest]:
                config.sweep.variants.setdefault(name, {})[".".join([first, *rest])] = value
            case [*parents, last]:
                owner = config
                for parent in parents:
                    if parent not in owner:
                        owner[parent] = section()
                    owner = owner[parent]
                    if not isinstance(owner, ConfigDict):
                        raise unknown("key", key, DEFAULTS)
                # `get` would search for a near name each time that a key is new, which is slow.
                if last in owner and isinstance(owner[last], ConfigDict | dict):
                    raise UserError(f"{key} is a section. Set one of its keys, as {key}.KEY.")
                owner[last] = value
    return config
