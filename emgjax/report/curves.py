"""Figures that sum up all subjects: curves, histograms, sweeps and training."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from emgjax.experiment.folder.register import LAYOUT
from emgjax.metrics._confidence import THRESHOLDS
from emgjax.report.page import BAD, COLOURS, FAINT, GOOD, UNKNOWN, Page, label, printable
from emgjax.report.studies import GRID, Entry, Study, by_validation, defined_mean, differing

MOST_LINES = 2 * len(COLOURS)
_SWEEP_METRICS = "validation_accuracy", "accuracy", "auroc"
_LEARNING_METRICS = "balanced_accuracy", "gestures_found", "wrong_seconds_per_minute"
_CALIBRATION = "protocol.calibration_repetitions"
_MOST_TICKS = 12
_MOST_MEMBERS = 40
_FEWEST_IN_BIN = 10
_RATES = {"TAR": GOOD, "TRR": COLOURS[2], "Fit": UNKNOWN, "Err": BAD}


def trade_offs(page: Page, entries: Sequence[Entry]) -> None:
    caption = f"Rejection at every threshold. {_averaged(entries)}"
    with page.figure("curves", caption, 3, size=(3.6, 2.9)) as (roc, precision, accuracy):
        _overlay(roc, entries, "roc")
        _overlay(precision, entries, "precision_recall")
        _overlay(accuracy, entries, "accuracy_rejection")
        label(roc, "ROC", "false positive rate", "true positive rate")
        label(precision, "Precision-recall", "recall", "precision")
        label(accuracy, "Accuracy-rejection", "share rejected", "accuracy of the rest")


def recall_roc(page: Page, entries: Sequence[Entry]) -> None:
    caption = (
        f"ROC from raising a recall factor common to the per-class thresholds. {_averaged(entries)}"
    )
    with page.figure("recall_roc", caption, size=(4.6, 3.0)) as (axes,):
        _overlay(axes, entries, "recall_roc")
        label(axes, "ROC by recall factor", "unknown windows accepted", "known windows accepted")


def histograms(page: Page, entries: Sequence[Entry]) -> None:
    caption = (
        "Confidence of all subjects' test windows, each kind scaled to its own peak. Dots give the "
        f"accuracy in each bin of {_FEWEST_IN_BIN} windows or more: on the diagonal if calibrated."
    )
    if entries[0].by_draw:
        caption += " Draws are counted together here, so kinds overlap more than in any one draw."
    with page.figure("confidence", caption, len(entries)) as panels:
        for axes, entry in zip(panels, entries, strict=True):
            for kind, colour in (("correct", GOOD), ("wrong", BAD), ("unknown", UNKNOWN)):
                if (counts := entry.totals[kind]).any():
                    edges = np.linspace(0, 1, len(counts) + 1)
                    heights = counts / counts.max()
                    filled = kind != "unknown"
                    alpha = 0.4 if filled else 1
                    axes.stairs(heights, edges, fill=filled, alpha=alpha, color=colour, label=kind)
            bins = entry.totals["calibration"]
            count, stated, right = bins[:, bins[0] >= _FEWEST_IN_BIN]
            axes.plot([0, 1], [0, 1], ":", color=UNKNOWN, linewidth=0.7)
            axes.plot(stated / count, right / count, ".-", color=COLOURS[2], label="accuracy")
            label(axes, entry.name, "confidence", "accuracy; relative count", xlim=(0, 1))


def thresholds(page: Page, entries: Sequence[Entry]) -> None:
    caption = (
        "Right decisions accepted (TAR), wrong ones rejected (TRR), Fit = TAR + TRR - 1, and "
        f"accepted errors (Err). {_averaged(entries)}"
    )
    with page.figure("rates", caption, len(entries)) as panels:
        for axes, entry in zip(panels, entries, strict=True):
            for name, rate in zip(_RATES, defined_mean(entry.curve("rates")), strict=True):
                axes.plot(THRESHOLDS, rate, color=_RATES[name], label=name)
            label(axes, entry.name, "threshold", "rate", xlim=(0, 1))


def fit_compared(page: Page, entries: Sequence[Entry]) -> None:
    if len(entries) < 2:
        return
    caption = "The wider the curve, the less the threshold matters. Its area is FitInt."
    with page.figure("fit", caption, size=(5.4, 2.8)) as (axes,):
        for index, entry in enumerate(entries):
            _, _, fit, _ = defined_mean(entry.curve("rates"))
            axes.plot(THRESHOLDS, fit, label=entry.name, **_line(index))
        label(axes, "Fit against the threshold", "threshold", "Fit", xlim=(0, 1))


def sweeps(page: Page, study: Study) -> None:
    """For each swept setting, a line through each set of methods that differ in it alone.

    Where that would take too many lines, or a large sweep has none, every method is a dot.
    """
    entries = [entry for entry in study.entries if entry.own]
    keys = _swept([entry.method.settings for entry in entries])
    series = {key: _series(entries, key, keys) for key in keys}
    _learning_curve(page, study, series.pop(_CALIBRATION, {}))
    for number, key in enumerate((key for key in series if series[key] or study.large), 1):
        lines = series[key]
        having = [entry for entry in entries if key in entry.method.settings]
        values = sorted({_value(entry, key) for entry in having})
        caption = f"Sweep of {key}: mean and standard deviation across subjects."
        if dots := not 0 < len(lines) <= len(COLOURS):
            lines = {"": {_value(entry, key): entry for entry in by_validation(having)[::-1]}}
            caption += " The line joins each value's best variant on validation data, and a grey "
            caption += "dot is any variant's mean."
        with page.figure(f"sweep_{number}", caption, 3, size=(3.6, 2.5)) as panels:
            for axes, metric in zip(panels, _SWEEP_METRICS, strict=True):
                if dots:
                    x = [values.index(_value(entry, key)) for entry in having]
                    means = [defined_mean(entry.scores(metric)) for entry in having]
                    axes.plot(x, means, ".", color=FAINT)
                for index, (name, line) in enumerate(lines.items()):
                    x = [values.index(value) for value in sorted(line)]
                    scores = [line[value].scores(metric, study.subjects) for value in sorted(line)]
                    mean, sd = _mean_and_sd(np.transpose(scores))
                    axes.vlines(x, mean - sd, mean + sd, alpha=0.4, **_line(index))
                    axes.plot(x, mean, marker=".", label=name * (len(lines) > 1), **_line(index))
                title = metric.replace("_", " ") if "validation" in metric else f"test {metric}"
                places = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
                ticks = [printable(values[place][-1], 20) for place in places]
                axes.set_xticks(places, ticks, rotation=90 if len("".join(ticks)) > 30 else 0)
                label(axes, title, key)


def _learning_curve(page: Page, study: Study, lines: Mapping[str, Mapping[Any, Entry]]) -> None:
    metrics = [metric for metric in _LEARNING_METRICS if study.has(metric)]
    if not lines:
        return
    caption = (
        "The learning curve: test results against the repetitions of each gesture that calibrate. "
        "Thick lines are means, and thin ones are single subjects."
    )
    with page.figure("learning_curve", caption, len(metrics), size=(3.6, 2.5)) as panels:
        for axes, metric in zip(panels, metrics, strict=True):
            for index, (name, line) in zip(range(len(COLOURS)), lines.items(), strict=False):
                counts = [count for count, _ in sorted(line)]
                scores = [line[value].scores(metric, study.subjects) for value in sorted(line)]
                axes.plot(counts, scores, lw=0.5, alpha=0.3, **_line(index))
                mean = defined_mean(np.transpose(scores))
                axes.plot(counts, mean, lw=2, marker="o", label=name, **_line(index))
                axes.set_xticks(counts)
            label(axes, metric.replace("_", " "), "calibration repetitions")


def training(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    shown = {
        name: [one for one in study.trainings[name] if len(one.train_loss)][:_MOST_MEMBERS]
        for name, method in study.methods.items()
        if any(entry.method is method for entry in entries)
    }
    shown = {name: members for name, members in shown.items() if members}
    if not shown:
        return
    page.heading("Training")
    caption = f"A line for each member, up to {_MOST_MEMBERS}."
    with page.figure("training", caption, len(shown)) as panels:
        for axes, (name, members) in zip(panels, shown.items(), strict=True):
            for part, colour in (("train", GOOD), ("validation", COLOURS[1])):
                losses = [getattr(member, f"{part}_loss") for member in members]
                lines = [np.c_[1 : len(loss) + 1, loss] for loss in losses if len(loss)]
                drawn = LineCollection(lines, color=colour, alpha=0.7, linewidth=0.8, label=part)
                axes.add_collection(drawn)
            axes.autoscale_view()
            axes.locator_params(axis="x", integer=True, nbins=5)
            label(axes, name, "epoch", "loss")


def _averaged(entries: Sequence[Entry]) -> str:
    each = "draw of each subject" if entries[0].by_draw else "subject"
    return f"Curves are found for each {each}, then averaged."


def _line(index: int) -> dict[str, Any]:
    lap, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[lap % 3]}


def _mean_and_sd(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = defined_mean(values)
    count = np.sum(~np.isnan(values), axis=0)
    return mean, np.sqrt(np.nansum((values - mean) ** 2, axis=0) / np.maximum(count - 1, 1))


def _overlay(axes: Axes, entries: Sequence[Entry], name: str) -> None:
    """The mean curve of each entry. A lone entry also shows its subjects' curves."""
    for index, entry in enumerate(entries):
        if len(subjects := entry.curve(name)):
            if len(entries) == 1:
                axes.plot(GRID, subjects.T, color=FAINT, linewidth=0.6)
            axes.plot(GRID, defined_mean(subjects), label=entry.name, **_line(index))
    if not axes.lines:
        axes.text(0.5, 0.5, "undefined: needs right\nand wrong decisions", ha="center")
    elif name.endswith("roc"):
        axes.plot([0, 1], [0, 1], ":", color=UNKNOWN, linewidth=0.7)
    axes.set_xlim(0, 1)


def _swept(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The keys that take several values among the methods that have them."""
    keys = [key for key in differing(settings) if key not in ("name", "scorers", *LAYOUT)]
    return [key for key in keys if len({repr(s[key]) for s in settings if key in s}) > 1]


def _value(entry: Entry, key: str) -> tuple[float, str]:
    """A setting's place in order, and its text. Numbers come first."""
    value = entry.method.settings[key]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value, f"{value:g}"
    return math.inf, str(value)


def _series(entries: Sequence[Entry], key: str, keys: Sequence[str]) -> dict[str, dict[Any, Entry]]:
    """Entries by their other settings, then by their value of `key`, where it takes several."""
    lines: dict[str, dict[Any, Entry]] = defaultdict(dict)
    for entry in (entry for entry in entries if key in entry.method.settings):
        settings = entry.method.settings
        others = ", ".join(f"{other}={settings.get(other)}" for other in keys if other != key)
        lines[others][_value(entry, key)] = entry
    return {name: line for name, line in lines.items() if len(line) > 1}
