"""The order of a run's variants on validation data, and choosing one of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emgjax._common.errors import UserError, look_up
from emgjax.experiment.folder.results import POOLED, read_results
from emgjax.metrics import LOWER_IS_BETTER

if TYPE_CHECKING:
    import pandas as pd

    from emgjax.experiment.folder.reader import RunFolder
    from emgjax.experiment.folder.records import MethodRecord

BEST = "best"
_USUAL = ("validation_accuracy", "validation_auroc")


class Variant(NamedTuple):
    """A method under one of its scorers. `why` says how it was chosen, if there was a choice."""

    method: str
    scorer: str
    why: str

    @property
    def told(self) -> str:
        return f"Using method {self.method!r} with scorer {self.scorer!r}. {self.why}".strip()


def ranked_by(settings: Iterable[Mapping[str, Any]]) -> tuple[str, ...]:
    """The metrics that rank methods of these settings. Later ones break ties.

    If the methods do not all ask for the same one, they are ranked as usual.
    """
    asked = {own.get("metrics.rank_by", _USUAL[0]) for own in settings}
    return tuple(dict.fromkeys([*asked, *_USUAL])) if len(asked) == 1 else _USUAL


def standing(metrics: Sequence[str], means: Sequence[float]) -> list[float]:
    """The sort key for the means of those metrics. Higher is better, and undefined is worst."""
    signs = [-1 if name.removeprefix("validation_") in LOWER_IS_BETTER else 1 for name in metrics]
    return np.nan_to_num(np.array(means, float) * signs, nan=-np.inf).tolist()


def ranked_on(accuracies: Sequence[np.ndarray]) -> np.ndarray:
    """(subjects,) those that every validated variant has a score for, or all if there are none."""
    known = ~np.isnan(accuracies)
    shared: np.ndarray = np.all(known[known.any(1)], axis=0)
    return shared | ~shared.any()


def comparable(one: MethodRecord, other: MethodRecord) -> bool:
    """Whether both ran one protocol on the same data, wherever the files were kept."""
    if _kind_of(one) != _kind_of(other):
        return False
    ours, theirs = dict(one.fingerprints), dict(other.fingerprints)
    if shared := ours.keys() & theirs.keys():
        return all(ours[subject] == theirs[subject] for subject in shared)
    return _data_settings(one) == _data_settings(other)


def title_of(method: MethodRecord) -> str:
    """Names a data set and protocol, saying so if the data are simulated."""
    name = method.setup.name
    if name == "folder":
        name = PurePath(method.settings["data.path"].replace("\\", "/")).name or name
    mark = " (simulated)" if method.setup.simulated and "simulated" not in name else ""
    return f"{name}{mark}, {method.settings['protocol.name']}"


def studies_of(folder: RunFolder) -> list[list[MethodRecord]]:
    """The methods, in the groups that may be compared."""
    studies: list[list[MethodRecord]] = []
    for method in folder.methods.values():
        alike = (own for own in studies if all(comparable(method, other) for other in own))
        if study := next(alike, None):
            study.append(method)
        else:
            studies.append([method])
    return studies


def ranking(folder: RunFolder) -> pd.DataFrame:
    """A row per method and scorer, best first within each data set and protocol.

    The means are over the subjects that all of those have, if there are any.
    """
    import pandas as pd

    table = read_results(folder.path)
    studies = studies_of(folder)
    metrics_of = [ranked_by(method.settings for method in study) for study in studies]
    columns = list(dict.fromkeys(metric for metrics in metrics_of for metric in metrics))
    table = table[(table["fold"] == POOLED) & table["metric"].isin(columns)]
    rows = []
    for study, metrics in zip(studies, metrics_of, strict=True):
        scored = table[table["method"].isin([method.name for method in study])]
        methods_of = scored.groupby("subject")["method"].transform("nunique")
        shared = scored[methods_of == scored["method"].nunique()]
        keys = ["method", "scorer", "metric"]
        subjects = (shared if len(shared) else scored).groupby([*keys, "subject"])["value"].mean()
        means = subjects.groupby(keys).mean().to_dict()
        listed: list[dict[str, Any]] = [
            {"method": method.name, "scorer": scorer}
            | {metric: means.get((method.name, scorer, metric), np.nan) for metric in metrics}
            for method in study
            for scorer in method.scorers
        ]
        listed.sort(key=lambda row: standing(metrics, [row[m] for m in metrics]), reverse=True)
        title = title_of(study[0])
        rows += [{"data": title, "rank": rank} | row for rank, row in enumerate(listed, 1)]
    return pd.DataFrame(rows, columns=["data", "rank", "method", "scorer", *columns])


def choose(folder: RunFolder, method: str | None, scorer: str | None) -> Variant:
    """The named method, by default the first. "best" is the top of the ranking."""
    if method == BEST and BEST not in folder.methods:
        return _best(folder, scorer)
    record = folder.method(method)
    scorer = scorer or record.scorers[0]
    look_up("scorer", scorer, dict.fromkeys(record.scorers))
    why = ""
    if method is None and len(folder.methods) > 1:
        why = (
            f"It is the first of {len(folder.methods)} methods: --method=best, or method='best' "
            "in Python, takes the best on validation data."
        )
    return Variant(record.name, scorer, why)


def _kind_of(method: MethodRecord) -> tuple[str, bool, str]:
    return method.setup.name, method.setup.simulated, method.settings["protocol.name"]


def _data_settings(method: MethodRecord) -> dict[str, object]:
    keys = (key for key in method.settings if key.startswith("data.") and key != "data.subjects")
    return {key: method.settings[key] for key in keys}


def _best(folder: RunFolder, scorer: str | None) -> Variant:
    table = ranking(folder)
    if scorer:
        look_up("scorer", scorer, dict.fromkeys(table["scorer"]))
        table = table[table["scorer"] == scorer]
    metrics = list(table.columns[4:])
    table = table.dropna(subset=metrics, how="all")
    study_of = {m.name: n for n, study in enumerate(studies_of(folder)) for m in study}
    tops = table.groupby(table["method"].map(study_of), sort=False).head(1)
    if not len(tops):
        raise UserError(f"No method of {folder.path} has validation results, so none is the best.")
    if len(tops) > 1:
        each = "; ".join(f"{top.method!r} on {top.data}" for top in tops.itertuples())
        raise UserError(f"Methods are only ranked on the same data and protocol. Name one: {each}.")
    standings = [standing(metrics, means) for means in table[metrics].to_numpy()]
    tied = table[[np.allclose(means, standings[0], rtol=0, atol=1e-9) for means in standings]]
    if len(tied) > 1:
        each = ", ".join(f"{row.method!r} with scorer {row.scorer!r}" for row in tied.itertuples())
        raise UserError(
            f"Validation data cannot tell these apart, so none is the best: {each}. Name the "
            "method and scorer that you want. Adapting and the decision rule act only after "
            "validation, so variants that differ in those always tie."
        )
    why = f"It is the best of {len(table)} on validation data."
    return Variant(tops["method"].item(), tops["scorer"].item(), why)
