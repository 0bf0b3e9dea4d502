"""JSON that holds arrays: by their names, as bare rows, or as an object for each sample."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._common.errors import UserError
from emgjax.data.formats import guards, variables
from emgjax.data.formats.table import Table
from emgjax.data.options import DataOptions

_MAX_BYTES = 2**28  # Python needs up to 30 times as much to hold what it parses.
_MAX_DEPTH = 16


def read_json_arrays(path: Path, options: DataOptions) -> Table:
    """`null` is a gap. Lists that are not rectangular are passed over."""
    if path.stat().st_size > _MAX_BYTES:
        raise UserError(
            f"{path} is past the limit of {_MAX_BYTES // 2**20} MiB for JSON. Split it into "
            "shorter recordings, or save it as NumPy."
        )
    with guards.parsing(path, "JSON"):
        parsed = _as_arrays(json.loads(path.read_bytes()), path, _MAX_DEPTH)
    named = parsed if isinstance(parsed, dict) else {options.variable or "": parsed}
    arrays = dict(variables.arrays_in(named))
    guards.check_columns(path, len(arrays))
    return variables.to_table(arrays, str(path), options)


def _as_arrays(value: Any, path: Path, depth: int) -> Any:
    if not depth:
        raise UserError(f"{path} is nested past the limit of {_MAX_DEPTH} levels. Save it flatter.")
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        guards.check_unpacked(path, 8 * len(value) * len(value[0]))
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, dict):
        return {key: _as_arrays(item, path, depth - 1) for key, item in value.items()}
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        guards.check_unpacked(path, 4 * len(value) * max(map(len, value)))
        return value
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        return None
