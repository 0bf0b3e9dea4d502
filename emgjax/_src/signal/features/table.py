"""Every method by name, and the groups and sets they form."""

from collections.abc import Sequence

import numpy as np

from emgjax._src.errors import unknown

METHODS = {
    "MAV": lambda x: np.abs(x).mean(-1),
    "RMS": lambda x: np.sqrt(np.square(x).mean(-1)),
    "WL": lambda x: np.abs(np.diff(x)).sum(-1),
    "ZC": lambda x: (x[..., 1:] * x[..., :-1] < 0).sum(-1),
    "SSC": lambda x: (np.diff(x)[..., 1:] * np.diff(x)[..., :-1] <= 0).sum(-1),
}
GROUPS = {"SAP": ("MAV", "RMS", "WL"), "FI": ("SSC", "ZC")}
SETS = {"HTD": ("MAV", "ZC", "SSC", "WL")}


def columns(names: str | Sequence[str]) -> tuple[str, ...]:
    """The name of each value that `extract` gives for `names`."""
    known = {name: (name,) for name in METHODS} | GROUPS | SETS
    chosen: list[str] = []
    for name in [names] if isinstance(names, str) else names:
        if name not in known:
            raise unknown("feature", name, known)
        chosen += known[name]
    return tuple(dict.fromkeys(chosen))
