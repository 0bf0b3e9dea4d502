"""Figures of a recogniser in use: mistakes against delay, and accuracy in each new wearing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emgjax.experiment.folder.results import SESSION, spread
from emgjax.report import tables
from emgjax.report.page import COLOURS, FAINT, GOOD, Page, label, printable
from emgjax.report.studies import Entry, Study, defined_mean

_MOST_TICKS = 12
_MOST_LINES = 5


def mistakes_and_delay(page: Page, entries: Sequence[Entry]) -> None:
    if sum(np.isfinite(entry.scores("onset_delay_ms")).sum() for entry in entries) < 2:
        return
    caption = (
        "Wrong movements started, against the median delay before a right one. A large mark is the "
        "mean, and a small one a subject. Lower and further left is better. decision.name and the "
        "threshold move a method across this plot."
    )
    with page.figure("false_activations", caption, size=(5.2, 3.1)) as (axes,):
        for number, entry in enumerate(entries):
            x, y = entry.scores("onset_delay_ms"), entry.scores("false_activations_per_minute")
            style: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "clip_on": False}
            marker = "os"[number // len(COLOURS) % 2]
            axes.plot(x, y, marker, ms=2.5, alpha=0.35, mew=0, **style)
            axes.plot(defined_mean(x), defined_mean(y), marker, ms=7, label=entry.name, **style)
        label(axes, "", "onset delay (ms)", "false activations a minute", xlim=0, ylim=0)


def over_sessions(page: Page, study: Study) -> None:
    """Accuracy and rejection as lines through the tested sessions."""
    entries = study.best(_MOST_LINES, own=True)
    ordered = study.sessions
    caption = "Accuracy, and the share of windows rejected, in each tested session."
    if several := len(study.subjects) > 1:
        caption += " Lines are means across the subjects who have that session."
    with page.figure("by_session", caption, 2, size=(3.6, 2.8)) as (accuracy, rejection):
        for entry, colour in zip(entries, COLOURS, strict=False):

            def of(metric: str, entry: Entry = entry) -> np.ndarray:
                return np.array([entry.scores(f"{metric}{SESSION}{s}") for s in ordered]).T

            style: dict[str, Any] = {"color": colour, "marker": "o", "ms": 3, "clip_on": False}
            accuracy.plot(defined_mean(of("balanced_accuracy")), label=entry.name, **style)
            rejection.plot(1 - defined_mean(of("acceptance")), **style)
            if np.isfinite(before := defined_mean(of("unadapted_balanced_accuracy"))).any():
                accuracy.plot(before, ":", color=colour, label=f"{entry.name}, before adapting")
            if several and len(entries) == 1:
                accuracy.plot(of("balanced_accuracy").T, color=colour, lw=0.5, alpha=0.3)
                rejection.plot(1 - of("acceptance").T, color=colour, lw=0.5, alpha=0.3)
        for axes, name in ((accuracy, "balanced accuracy"), (rejection, "share rejected")):
            _session_ticks(axes, ordered)
            axes.grid(axis="y", color=FAINT, linewidth=0.4)
            label(axes, "", "session", name, ylim=(0, 1))


def sessions(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    """Nothing, unless the protocol tests on new wearings."""
    if not (ordered := study.sessions):
        return
    page.heading("Sessions")
    rows = [
        (
            entry.name,
            *(spread(entry.scores(f"balanced_accuracy{SESSION}{s}"), "±") for s in ordered),
        )
        for entry in study.entries
    ]
    page.table(("balanced accuracy in session", *ordered), rows)
    tested_in = {f"balanced_accuracy{SESSION}{session}": session for session in ordered}
    tables.differences(page, study, tested_in)
    gains = [
        (entry.name, *(tables.gain(entry, name, f"unadapted_{name}") for name in tested_in))
        for entry in study.entries
        if "unadapted_balanced_accuracy" in entry.metrics
    ]
    if gains:
        page.table(("gain from adapting (95% interval) in session", *ordered), gains)
    caption = (
        "Balanced accuracy in each tested session, on the same windows before and after adapting. "
        "Bars are means, and each line is a subject."
    )
    with page.figure("sessions", caption, len(entries), size=(3.2, 2.6)) as panels:
        for axes, entry in zip(panels, entries, strict=True):
            for place, session in enumerate(ordered):
                after = entry.scores(f"balanced_accuracy{SESSION}{session}")
                before = entry.scores(f"unadapted_balanced_accuracy{SESSION}{session}")
                if np.isnan(before).all():
                    _bar(axes, place, after, 0.6, FAINT, "as trained")
                    axes.plot(np.full(len(after), place), after, "k.", ms=2, alpha=0.5)
                    continue
                _bar(axes, place - 0.19, before, 0.36, FAINT, "as trained")
                _bar(axes, place + 0.19, after, 0.36, GOOD, "adapted")
                axes.plot(
                    [place - 0.19, place + 0.19], [before, after], "k.-", lw=0.4, ms=2, alpha=0.5
                )
            _session_ticks(axes, ordered)
            label(axes, entry.name, "session", "balanced accuracy", ylim=(0, 1.02))
    _turns(page, study, ordered)


def _session_ticks(axes: Any, sessions: Sequence[str]) -> None:
    places = range(0, len(sessions), -(-len(sessions) // _MOST_TICKS))
    names = [printable(sessions[place], 10) for place in places]
    axes.set_xticks(places, names, rotation=90 * (len("".join(names)) > 30))


def _bar(axes: Any, at: float, scores: np.ndarray, width: float, colour: str, name: str) -> None:
    # The page's legend reads the labels of patches, which `bar` only sets from a list.
    axes.bar([at], [defined_mean(scores)], width, color=colour, label=[name])


def _turns(page: Page, study: Study, sessions: Sequence[str]) -> None:
    rows = []
    for entry in study.entries:
        for session in sessions:
            columns = (
                entry.scores(f"turn_{name}{SESSION}{session}")
                for name in ("electrodes", "mirrored", "sureness")
            )
            rows += [
                (
                    entry.name,
                    subject,
                    session,
                    f"{turn:+.2f}",
                    "yes" if mirrored else "no",
                    f"{sure:.0%}",
                )
                for subject, turn, mirrored, sure in zip(entry.folds, *columns, strict=True)
                if sure > 0
            ]
    if rows:
        with page.folded("Turns of the armband that were found"):
            page.table(("method", "subject", "session", "electrodes", "mirrored", "sure"), rows)
