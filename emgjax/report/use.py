"""Figures of a recogniser in use: mistakes against delay, and accuracy in each new wearing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emgjax._common.recording import name_order
from emgjax.data.segments import as_name
from emgjax.experiment.folder.results import SESSION, spread
from emgjax.report import tables
from emgjax.report.page import COLOURS, FAINT, GOOD, Page, label, printable
from emgjax.report.studies import Entry, Study, defined_mean

_MOST_TICKS = 12


def mistakes_and_delay(page: Page, entries: Sequence[Entry]) -> None:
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


def sessions(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    """Nothing, unless the protocol tests on new wearings."""
    tested = {name.partition(SESSION)[2] for one in study.entries for name in one.metrics} - {""}
    if not tested:
        return
    ordered = sorted(tested, key=lambda session: name_order(as_name(session) or 0))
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
            places = range(0, len(ordered), -(-len(ordered) // _MOST_TICKS))
            axes.set_xticks(places, [printable(ordered[place], 10) for place in places])
            label(axes, entry.name, "session", "balanced accuracy", ylim=(0, 1.02))
    _turns(page, study, ordered)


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
