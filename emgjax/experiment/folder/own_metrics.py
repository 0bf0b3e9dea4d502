"""`metrics.extra`: a user's own metrics. A run folder holds no code, so their values are stored."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emgjax._common.errors import log_warning
from emgjax._common.files import replacing
from emgjax.experiment.folder.arrays import json_object
from emgjax.experiment.folder.predictions import Predictions

if TYPE_CHECKING:
    from emgjax.experiment.folder.reader import RunFolder
    from emgjax.experiment.folder.records import MethodRecord

Metric = Callable[[Predictions], Any]


def extra_metrics(methods: Iterable[MethodRecord]) -> list[str]:
    """The names of those that any of the methods has."""
    return list(dict.fromkeys(name for own in methods for name in own.settings["metrics.extra"]))


def keep_own_metrics(folder: RunFolder, name: str, functions: Mapping[str, Metric]) -> None:
    """Measures every member under every scorer. A metric that fails is undefined, and warns."""
    record = folder.methods[name]
    ranked_by = record.settings["metrics.rank_by"]
    failures: dict[str, Exception] = {}

    def measured(metric: str, member: Predictions) -> float | None:
        try:
            value = float(functions[metric.removeprefix("validation_")](member))
        except Exception as error:  # It must not cost the run its other results.
            failures.setdefault(metric, error)
            return None
        return value if math.isfinite(value) else None

    for scorer in record.scorers if functions else ():
        values = {}
        for member in folder.predictions(name, scorer):
            values[_key(member)] = row = {metric: measured(metric, member) for metric in functions}
            if ranked_by.removeprefix("validation_") in functions:
                row[ranked_by] = measured(ranked_by, on_validation(member))
        with replacing(folder.metrics_file(name, scorer)) as scratch:
            scratch.write_text(json.dumps(values), "utf-8")
    for metric, error in failures.items():
        log_warning(
            f"Your metric {metric} failed for {name}, and is left empty: {error!r}. Correct the "
            "function, and run `emgjax score` with your config."
        )


def own_metrics(
    folder: RunFolder, name: str, scorer: str, members: Sequence[Predictions]
) -> list[dict[str, float]]:
    """Each member's stored values."""
    settings = folder.methods[name].settings
    names = list(settings["metrics.extra"])
    if settings["metrics.rank_by"].removeprefix("validation_") in names:
        names.append(settings["metrics.rank_by"])
    stored = json_object(folder.metrics_file(name, scorer)) if names else {}
    rows = ([stored.get(_key(member), {}).get(metric) for metric in names] for member in members)
    return [dict(zip(names, np.array(row, float).tolist(), strict=True)) for row in rows]


def on_validation(member: Predictions) -> Predictions:
    """The member's validation windows, each judged alone by the threshold, as its test windows.

    A run keeps only their labels, predictions and confidences. What else it has is None.
    """
    label, prediction, confidence = member.validation
    order = np.argsort(member.classes)
    predicted = order[np.searchsorted(member.classes, prediction, sorter=order)]
    lacking: dict[str, Any] = dict.fromkeys(
        ("session", "repetition", "recording", "time", "per_window", "unadapted")
    )
    lacking |= dict.fromkeys(("_outputs", "_replay_at"))
    return dataclasses.replace(
        member,
        label=label,
        prediction=prediction,
        confidence=confidence,
        accepted=confidence >= member.thresholds[predicted],
        known=np.ones(len(label), bool),
        steady=np.ones(len(label), bool),
        replayed=(),
        turns={},
        **lacking,
    )


def _key(member: Predictions) -> str:
    return json.dumps([member.subject, member.fold, member.seed])
