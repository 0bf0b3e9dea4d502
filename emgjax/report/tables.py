"""The report's tables."""

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from emgjax._common.notes import merged
from emgjax.experiment.folder.answer import interval
from emgjax.experiment.folder.own_metrics import extra_metrics
from emgjax.experiment.folder.ranking import ranked_by
from emgjax.experiment.folder.results import spread
from emgjax.metrics import Difference, paired_difference
from emgjax.metrics import _statistics as statistics
from emgjax.metrics._paired import NEGLIGIBLE
from emgjax.report.meanings import MEANINGS
from emgjax.report.page import Page
from emgjax.report.studies import Entry, Study, by_validation, differing, ranked_subjects

_MOST_FOR_ALL_PAIRS = 6
_MOST_UNFOLDED_ROWS = 12
_OWN_METRIC = "your own metric, as the mean over each subject's folds"
_TESTED = ("accuracy", "auroc", "auarc", "oscr", "recall_auroc", "bmec", "fit_int")
_WHY_UNDEFINED = {
    "auroc auprc kl": "It needs both right and wrong decisions, or known and unknown windows.",
    "bmec fit fit_int": "It needs both right and wrong decisions.",
    "tar": "No decision was right.",
    "trr": "No decision was wrong.",
    "accuracy balanced_accuracy acceptance target_accuracy oscr fpr95": (
        "No test window was of a known class."
    ),
    "steady_accuracy": "No known window was steady.",
    "accepted_accuracy": "No known window was accepted.",
    "active_error": "No movement was accepted.",
    "gestures_found gestures_clean": "No known movement was cued in the test signal.",
    "held": "No known movement was cued for more than a second.",
    "onset_delay_ms": "No movement was acted on rightly.",
    "recall_auroc": "It needs known, unknown and validation windows.",
    "validation_accuracy": "There were no validation windows.",
    "validation_auroc": "It needs both right and wrong validation decisions.",
}


def comparison(page: Page, study: Study) -> None:
    page.heading("Comparison")
    folds = (
        "averaging each subject's draws"
        if study.entries[0].by_draw
        else "pooling each subject's folds"
    )
    page.text(
        f"Test data: mean ± standard deviation across subjects, after {folds} "
        "and averaging its seeds."
    )
    counts = {"subjects": lambda entry: str(len(entry.folds))}
    shipped = "accuracy balanced_accuracy steady_accuracy auroc auprc auarc kl oscr fpr95"
    names = " ".join([shipped, *extra_metrics(study.methods.values())])
    page.latex("comparison", *_metrics(page, study, names, counts))
    _verdicts(page, study)
    with page.folded("Confidence values and calibration"):
        _metrics(page, study, "ece mec bmec fit_int")
    with page.folded("Accuracy and AUROC of each subject"):
        for metric in ("accuracy", "auroc"):
            rows = [
                (entry.name, *map(_number, entry.scores(metric, study.subjects)))
                for entry in study.entries
            ]
            page.table((metric, *study.subjects), rows)
    with page.folded("What each method is made of"):
        parts = ("inputs", "encoder", "loss", "adapt", "decision")
        rows = [
            (name, *(method.settings.get(f"{part}.name", "") for part in parts))
            for name, method in study.methods.items()
        ]
        page.table(("method", *parts), rows, prose=True)
    _undefined(page, study)


def tests(page: Page, study: Study) -> None:
    entries = study.entries
    subjects = study.subjects
    if len(entries) < 2:
        return
    page.heading("Tests across subjects")
    if len(subjects) < statistics.FEWEST_SUBJECTS:
        page.text(
            f"There are too few subjects to test a difference: {len(subjects)}, where ANOVA and "
            f"t-tests need {statistics.FEWEST_SUBJECTS} and Wilcoxon's test needs "
            f"{statistics.FEWEST_FOR_WILCOXON}."
        )
        return
    scores = {
        metric: np.stack([entry.scores(metric, subjects) for entry in entries], axis=1)
        for metric in _TESTED
        if study.has(metric)
    }
    page.text(
        "Do the rows differ at all? The repeated-measures test pairs by subject. The one-way test "
        "does not: it is ANOVA if Shapiro-Wilk finds every row normal, and Kruskal-Wallis if not."
    )
    rows = []
    for metric, table in scores.items():
        paired = statistics.repeated_measures(table)
        unpaired = statistics.one_way(table)
        cells = (paired.subjects, _number(paired.statistic), _p(paired))
        rows.append((metric, *cells, unpaired.test, _p(unpaired)))
    page.table(("metric", "subjects", "repeated-measures F", "p", "one-way test", "p"), rows)

    pairs = list(itertools.combinations(range(len(entries)), 2))
    if len(entries) > _MOST_FOR_ALL_PAIRS:
        pairs = pairs[: len(entries) - 1]
        page.text(f"With so many rows, each is tested only against the first, {entries[0].name}.")
    for metric, table in scores.items():
        with page.folded(f"Paired tests of {metric}, Bonferroni-corrected (x{len(pairs)})"):
            _contrasts(page, entries, table, pairs)


def ranking(page: Page, study: Study) -> None:
    if len(study.entries) < 2:
        return
    page.heading("Ranking on validation data")
    metrics = ranked_by(method.settings for method in study.methods.values())
    titles = {metric: metric.replace("_", " ") for metric in metrics}
    page.text(
        f"Variants are ranked by {', then by '.join(titles.values())}, on the subjects that all "
        "have. That AUROC is of right against wrong decisions. "
        "Choose from this table, since choosing by test scores inflates them. "
        "Validation holds no unknown gestures, so it cannot show how well they are rejected, "
        "and only variants that validate on the same windows are ranked on equal terms."
    )
    subjects = ranked_subjects(study.entries)
    rows = [
        (entry.name, rank, *(_spread(entry.scores(metric, subjects)) for metric in metrics))
        for rank, entry in enumerate(by_validation(study.entries), 1)
    ]
    header = "method", "rank", *titles.values()
    page.table(header, rows[:_MOST_UNFOLDED_ROWS])
    if later := rows[_MOST_UNFOLDED_ROWS:]:
        with page.folded(f"The other {len(later)}"):
            page.table(header, later)
    differences(page, study, titles)


def operating_points(page: Page, study: Study) -> None:
    page.heading("Operating point")
    page.text("Thresholds were set without the test data, and these are their effects on it.")
    with _folded_if_long(page, study, "Asked and achieved"):
        metrics = "acceptance accepted_accuracy active_error"
        _metrics(page, study, metrics, {"asked": _asked, "achieved": _achieved})
    _over_time(page, study)
    with page.folded("Errors with rejection, without it, and with a majority vote instead"):
        _metrics(
            page,
            study,
            "acceptance err err_unrejected err_vote tar trr fit",
            {
                "err minus err unrejected": lambda entry: gain(entry, "err", "err_unrejected"),
                "one-way p": _rejection_effect,
                "err minus err vote": lambda entry: gain(entry, "err", "err_vote"),
            },
        )


def novel_motions(page: Page, study: Study) -> None:
    _metrics(page, study, "acceptance target_accuracy unknown_rejection recall_auroc")
    names = {
        name for entry in study.entries for name in entry.metrics if name.startswith("rejection:")
    }
    labels = {name: name.partition(":")[2] for name in names}
    ordered = sorted(names, key=lambda name: (len(name) * labels[name].isdigit(), name))
    page.text("The share of each motion that was rejected when it was unknown:")
    rows = [
        (entry.name, *(_spread(entry.scores(name)) for name in ("acceptance", *ordered)))
        for entry in study.entries
    ]
    columns = {"acceptance": "acceptance"} | {name: study.gesture(labels[name]) for name in ordered}
    page.table(("method", *columns.values()), rows)
    differences(page, study, columns)


def provenance(page: Page, study: Study) -> None:
    page.heading("Data and settings")
    if study.setup.citation:
        page.text(f"Data: {study.setup.citation}")
    notes = dict.fromkeys(note for method in study.methods.values() for note in method.notes)
    if summaries := merged(notes):
        page.table(("notes on the data",), [(note,) for note in summaries], prose=True)
    if len(summaries) < len(notes):
        with page.folded(f"All {len(notes)} notes"):
            page.table(("notes on the data",), [(note,) for note in notes], prose=True)
    settings = [method.settings for method in study.methods.values()]
    varied = differing(settings)
    if varied:
        with page.folded("Settings that differ"):
            rows = [(key, *(one.get(key, "") for one in settings)) for key in varied]
            page.table(("setting", *study.methods), rows, prose=True)
    with page.folded("Settings in common" if varied else "Settings"):
        shared = [item for item in sorted(settings[0].items()) if item[0] not in varied]
        page.table(("setting", "value"), shared, prose=True)


def differences(page: Page, study: Study, columns: Mapping[str, str]) -> None:
    """The paired intervals that go with a table of means. `columns` gives each metric's title."""
    if len(study.entries) < 2:
        return
    first = study.reference
    rows = [
        (entry.name, *(interval(_lead(first, entry, metric)) for metric in columns))
        for entry in study.entries
        if entry is not first
    ]
    with page.folded("Paired differences, with 95% intervals"):
        page.table((f"{first.name} minus", *columns.values()), rows)


def gain(entry: Entry, metric: str, baseline: str) -> str:
    """One of an entry's metrics less another, with its paired interval."""
    return interval(paired_difference(entry.scores(metric), entry.scores(baseline)))


def _metrics(
    page: Page, study: Study, names: str, lead: dict[str, Callable[[Entry], str]] | None = None
) -> tuple[Sequence[str], list[tuple[str, ...]]]:
    """Adds a row per entry: the `lead` columns, then those of the named metrics that apply.

    Returns:
        the header and the rows.
    """
    metrics = [name for name in names.split() if study.has(name)]
    lead = lead or {}
    rows = [
        (
            entry.name,
            *(cell(entry) for cell in lead.values()),
            *(_spread(entry.scores(metric)) for metric in metrics),
        )
        for entry in study.entries
    ]
    titles = {name: name.replace("_", " ") if name in MEANINGS else name for name in metrics}
    header = "method", *lead, *titles.values()
    page.table(header, rows)
    page.definitions({titles[name]: MEANINGS.get(name, _OWN_METRIC) for name in metrics})
    differences(page, study, titles)
    return header, rows


def _folded_if_long(page: Page, study: Study, title: str) -> contextlib.AbstractContextManager:
    long = len(study.entries) > _MOST_UNFOLDED_ROWS
    return page.folded(title) if long else contextlib.nullcontext()


def _over_time(page: Page, study: Study) -> None:
    page.text(
        "What a wearer gets: the uncut test signal, replayed with the guard, any adaptation and "
        "the decision rule."
    )
    if not all(entry.example.replayed for entry in study.entries):
        page.warning(
            "emgjax 0.2 or earlier took these measures from trimmed windows, which flatters them. "
            "Repeat the run's command to replay its test signal. Nothing is trained again."
        )
    if len({entry.example.stride for entry in study.entries}) > 1:
        page.warning("Strides differ, and false activations and instability depend on the stride.")
    with _folded_if_long(page, study, "Wrong movements"):
        wrong = "false_activations_per_minute wrong_seconds_per_minute instability guard_rejected"
        _metrics(page, study, wrong, {"decision rule": _rule})
    if study.has(hourly := "false_activations_per_hour"):
        names = {name for entry in study.entries for name in entry.metrics}
        columns = sorted(name for name in names if name.startswith(hourly))
        activities = (name.partition(":")[2] or "all background" for name in columns)
        rows = [(e.name, *(spread(e.scores(name), "±") for name in columns)) for e in study.entries]
        with _folded_if_long(page, study, "Background signal"):
            page.table(("false activations an hour in", *activities), rows)
    with _folded_if_long(page, study, "Movements found"):
        _metrics(page, study, "gestures_found gestures_clean onset_delay_ms held")


def _verdicts(page: Page, study: Study) -> None:
    if len(study.entries) < 2:
        return
    first = study.reference
    metrics = ("accuracy", "auroc")
    page.text(
        f"Is {first.name}, the first on validation data, better than each other row? Each lead has "
        "its 95% interval, paired across subjects and not corrected for the number of rows. A "
        f"lead holds if the interval lies above 0 and the lead is at least {NEGLIGIBLE}. Testing "
        f"one takes {statistics.FEWEST_FOR_WILCOXON} subjects."
    )
    rows = []
    for entry in (entry for entry in study.entries if entry is not first):
        leads = [_lead(first, entry, metric) for metric in metrics]
        cells = (cell for lead in leads for cell in (interval(lead), lead.in_words()))
        rows.append((entry.name, *cells))
    with _folded_if_long(page, study, "Leads and verdicts"):
        page.table(("lead over", "in accuracy", "verdict", "in auroc", "verdict"), rows)


def _lead(first: Entry, second: Entry, metric: str) -> Difference:
    return paired_difference(first.scores(metric), second.scores(metric, first.folds))


def _undefined(page: Page, study: Study) -> None:
    def undefined(metric: str) -> bool:
        subjects = (entry.metrics.get(metric, {}) for entry in study.entries)
        return any(np.isnan(seeds).any() for one in subjects for seeds in one.values())

    page.text(
        "A metric that cannot be computed, such as AUROC without errors, is empty in results.csv "
        "and left out of the means. Here n/a marks that for all subjects, and n= counts those left."
    )
    rows = [
        (", ".join(names), reason)
        for group, reason in _WHY_UNDEFINED.items()
        if (names := [metric for metric in group.split() if undefined(metric)])
    ]
    if rows:
        page.table(("undefined for some subjects", "why"), rows, prose=True)


def _contrasts(
    page: Page, entries: Sequence[Entry], scores: np.ndarray, pairs: Sequence[tuple[int, int]]
) -> None:
    header = (
        "pair",
        "subjects",
        "difference (uncorrected 95% interval)",
        "t-test p",
        "Cohen's d",
        "Wilcoxon p",
    )
    rows = [
        (
            f"{entries[one.first].name} minus {entries[one.second].name}",
            one.t_test.subjects,
            interval(paired_difference(scores[:, one.first], scores[:, one.second])),
            *(_p(one.t_test), _number(one.cohens_d), _p(one.wilcoxon), _number(one.rank_biserial)),
        )
        for one in statistics.contrasts(scores, pairs)
    ]
    page.table((*header, "rank-biserial r"), rows)


def _asked(entry: Entry) -> str:
    settings = entry.method.settings
    if settings["threshold.rule"] == "best_fit":
        asked = "best Fit"
    elif settings["threshold.rule"] == "fixed":
        asked = f"confidence of {settings['threshold.target']:g}"
    elif settings["threshold.rule"] == "budget":
        asked = f"at most {settings['threshold.target']:g} false activations an hour"
    elif settings["threshold.rule"] == "error":
        asked = f"at most {100 * settings['threshold.target']:g}% wrong"
    else:
        asked = f"accept {100 * settings['threshold.target']:g}%"
    return f"{asked}, per class" if settings.get("threshold.per_class") else asked


def _rule(entry: Entry) -> str:
    return entry.method.settings.get("decision.name", "threshold")


def _achieved(entry: Entry) -> str:
    rule = entry.method.settings["threshold.rule"]
    if rule == "best_fit":
        return f"Fit {_spread(entry.scores('fit'))}"
    if rule == "budget":
        cued = f"{spread(60 * entry.scores('false_activations_per_minute'), '±')} between cues"
        idle = entry.scores("false_activations_per_hour")
        return cued if np.isnan(idle).all() else f"{cued}, {spread(idle, '±')} in background"
    error = rule == "error"
    scores = 1 - entry.scores("accepted_accuracy") if error else entry.scores("acceptance")
    if np.isnan(scores).all():
        return "nothing accepted"
    return f"{np.nanmean(scores):.1%} {'wrong' if error else 'accepted'}"


def _rejection_effect(entry: Entry) -> str:
    errors = np.stack([entry.scores("err"), entry.scores("err_unrejected")], axis=1)
    return _p(statistics.one_way(errors))


def _spread(scores: np.ndarray) -> str:
    return spread(scores, "±")


def _number(value: float) -> str:
    return "n/a" if np.isnan(value) else f"{value:.3f}"


def _p(test: statistics.Verdict) -> str:
    return test.note or ("< 0.001" if test.p < 0.001 else f"{test.p:.3f}")
