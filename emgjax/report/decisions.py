"""Figures of what was decided: confusion, and agreement between branches."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from emgjax._common.recording import name_order
from emgjax.report.page import Page, label, printable
from emgjax.report.studies import Entry, Study

_MOST_TICKS = 24
_MOST_NUMBERED_CELLS = 64


def confusion(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    caption = (
        "True gesture (rows) against decision (columns) over all subjects, as a share of each row "
        "from 0 (white) to 100% (dark)."
    )
    tables = [_confusion(study, entry) for entry in entries]
    height = 1.9 + 0.11 * min(max(len(rows) for rows, _, _ in tables), _MOST_TICKS)
    columns, width = (2, 4.2) if len(entries) == 1 else (4, 2.75)
    with page.figure(
        "confusion", caption, 2 * len(entries), columns=columns, size=(width, height)
    ) as panels:
        for entry, (rows, names, counts), before, after in zip(
            entries, tables, panels[::2], panels[1::2], strict=True
        ):
            shares = counts / counts.sum(axis=(1, 2), keepdims=True)
            rejected, accepted = shares[..., 0], shares[..., 1]
            heat_map(before, rejected + accepted, rows, names, top=1)
            heat_map(after, np.c_[accepted, rejected.sum(axis=1)], [], [*names, "rejected"], top=1)
            label(before, f"{entry.name}\nwithout rejection")
            label(after, f"{entry.name}\nwith rejection")


def branch_agreement(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    votes = [(entry, entry.example.output("branch_prediction")) for entry in entries]
    paired = [(entry, vote) for entry, vote in votes if vote is not None and vote.shape[1] > 1]
    if not paired:
        return
    caption = (
        "The class chosen by the first branch (rows) and by the second (columns). They should "
        f"agree on known windows only. {whose([entry for entry, _ in paired])}"
    )
    with page.figure("branch_agreement", caption, 2 * len(paired), size=(2.75, 2.9)) as panels:
        for (entry, vote), *pair in zip(paired, panels[::2], panels[1::2], strict=True):
            names = [study.gesture(name) for name in entry.example.classes]
            for axes, kind in zip(pair, ("known", "unknown"), strict=True):
                chosen = vote[entry.example.known == (kind == "known")]
                shares = np.zeros((len(names), len(names)))
                np.add.at(shares, (chosen[:, 0], chosen[:, 1]), 1 / max(len(chosen), 1))
                heat_map(axes, shares, names if kind == "known" else [], names)
                label(axes, f"{entry.name}\n{kind}: {np.trace(shares):.0%} agree")


def heat_map(
    axes: Axes,
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    top: float | None = None,
) -> None:
    """Shades a matrix from 0 to `top`. A small one whose `top` is 1 gets percentages."""
    axes.imshow(values, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    name_ticks(axes.yaxis, rows)
    name_ticks(axes.xaxis, columns, rotation=90)
    axes.tick_params(length=0, labelsize=6.5)
    axes.spines[:].set_visible(False)
    if top == 1 and values.size <= _MOST_NUMBERED_CELLS:
        for row, column in np.argwhere(values >= 0.005):
            value = values[row, column]
            style = {"ha": "center", "va": "center", "color": "white" if value > 0.55 else "black"}
            axes.text(column, row, f"{100 * value:.0f}", style, size=6.5, in_layout=False)


def gesture(study: Study, name: int | str, known: bool) -> str:
    """A gesture's name, marked if the model was not trained on it."""
    return study.gesture(name) if known else f"{study.gesture(name)} (unknown)"


def whose(entries: Sequence[Entry]) -> str:
    """A sentence that says which member a figure shows."""
    members = [entry.example for entry in entries]
    names = (f"Subject {one.subject}, fold {one.fold}, seed {one.seed}." for one in members)
    return " ".join(dict.fromkeys(names))


def name_ticks(axis: Axis, names: Sequence[str], most: int = _MOST_TICKS, **style: float) -> None:
    """Names the last place and as many others as fit."""
    places = range(len(names) - 1, -1, -max(math.ceil(len(names) / most), 1))
    axis.set_ticks(places, [printable(names[place], 28) for place in places], minor=False, **style)


def _confusion(study: Study, entry: Entry) -> tuple[list[str], list[str], np.ndarray]:
    """Row names, column names, and counts as (true, predicted, rejected or accepted)."""
    cells = entry.confusion
    rows = sorted({cell[:2] for cell in cells}, key=lambda row: (not row[0], name_order(row[1])))
    names = {name for known, name in rows if known} | {cell[2] for cell in cells}
    columns = sorted(names, key=name_order)
    counts = np.zeros((len(rows), len(columns), 2))
    for (known, true, predicted, accepted), count in cells.items():
        counts[rows.index((known, true)), columns.index(predicted), int(accepted)] = count
    row_names = [gesture(study, name, known) for known, name in rows]
    return row_names, [study.gesture(name) for name in columns], counts
