"""The Grad-CAM part of the section: real windows, noise, and importance per electrode."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, to_rgba
from matplotlib.ticker import FuncFormatter

from emgjax._common.files import write_csv
from emgjax._common.rows import evenly
from emgjax.experiment.folder.results import spread
from emgjax.interpret.explained import BY_PLACE, PAPER, Explained, Maps, explain
from emgjax.interpret.findings import Findings, findings
from emgjax.interpret.trained import Trained
from emgjax.report.decisions import heat_map
from emgjax.report.page import FAINT, Page, label

_WINDOWS_PER_GESTURE = 16
_WINDOWS_OF_ALL_SUBJECTS, _FEWEST_PER_GESTURE = 1100, 2
_MOST_PANELS = 12
_FAINTEST = 1e-3  # The paper colours three orders of magnitude.


def grad_cam(page: Page, trained: Trained, *, tapped: bool) -> None:
    """`tapped` says whether the encoder passes any block through `mode.tap`."""
    encoder = trained.method.encoder
    page.heading("Guided Grad-CAM")
    if not (tapped and getattr(encoder.made, "convolves", None) in ("grid", "depth")):
        page.text(
            f"Left out: it needs convolutional feature maps, and encoder {encoder.name!r} "
            "declares none."
        )
        return
    maps = explain(trained, trained.subject, _WINDOWS_PER_GESTURE)
    count = sum(len(own.inputs) for own in maps[PAPER].real.values())
    page.text(
        f"What in an input raises the score of a gesture, for {count} test windows of subject "
        f"{trained.subject}, and for {_WINDOWS_PER_GESTURE} windows of Gaussian noise as strong as "
        "that signal. The score is the logit. A model without logits is scored by how much nearer "
        "the gesture's centroid is than the average one. The paper's formula averages gradients "
        "over a whole map, which can cancel the evidence for a gesture that is there. The other "
        "keeps a weight per electrode, and so finds some evidence in almost any input."
    )
    if not any(own.importance.any() for own in maps[BY_PLACE].real.values()):
        page.warning("No map of the last block speaks for any gesture, so all importance is 0.")
    _pictures(page, trained, maps)
    _electrodes(page, trained, maps)
    _findings(page, trained, maps)


def _pictures(page: Page, trained: Trained, maps: dict[str, Maps]) -> None:
    classes = np.array(list(maps[PAPER].real))
    shown = evenly(classes, _MOST_PANELS)
    some = f" These are {len(shown)} of the {len(classes)} gestures." * (len(shown) < len(classes))
    caption = (
        "The middle test window of each gesture, coloured by its importance for that gesture, "
        f"with a weight per electrode. Grey is under a thousandth of the greatest importance.{some}"
    )
    _examples(page, trained, shown, {"windows": (maps[BY_PLACE].real, caption)})
    noise = "One window of noise, asked about each gesture in turn, by the paper's formula too."
    by_paper = {
        "paper_windows": (maps[PAPER].real, "The same windows by the paper's formula."),
        "noise": (maps[PAPER].noise, f"{noise} The scales are those of the figure before."),
    }
    _examples(page, trained, shown, by_paper)


def _examples(
    page: Page,
    trained: Trained,
    shown: np.ndarray,
    figures: dict[str, tuple[dict[int, Explained], str]],
) -> None:
    """Figures on one scale, each with its caption, and a panel for each class that is `shown`."""
    (_, rows, columns, depth), gestures = trained.task.inputs.shape, trained.gestures
    on_grid = trained.method.encoder.made.convolves == "grid" or depth == 1
    inputs = trained.method.inputs.name
    along = {"raw": "sample", "spectrum": "frequency bin"}.get(inputs, "value")

    def middle(own: Explained) -> Explained:
        inputs, importance = (array[len(array) // 2] for array in own)
        return Explained(inputs, importance.sum(-1) if on_grid else importance)

    sets = {name: [middle(own[k]) for k in shown] for name, (own, _) in figures.items()}
    top = max(own.importance.max() for examples in sets.values() for own in examples) or 1.0
    real = next(iter(sets.values()))
    spacing = np.quantile(np.abs([own.inputs for own in real]), 0.998) * 2 or 1.0
    colours = ScalarMappable(LogNorm(_FAINTEST, 1, clip=True), "YlOrRd")
    height = np.clip(0.75 + 2 * rows / columns if on_grid else 0.9 + 0.13 * rows * columns, 1.2, 4)
    for name, examples in sets.items():
        with page.figure(name, figures[name][1], len(shown), size=(2.7, height)) as panels:
            for axes, k, own in zip(panels, shown, examples, strict=True):
                shades = colours.to_rgba(np.maximum(own.importance / top, _FAINTEST).ravel())
                shades[own.importance.ravel() < _FAINTEST * top] = to_rgba(FAINT)
                if on_grid:
                    _draw_grid(axes, shades.reshape(rows, columns, 4))
                else:
                    _draw_traces(axes, own.inputs.reshape(rows * columns, -1) / spacing, shades)
                sides = ("column", "row") if on_grid else (along, "electrode")
                label(axes, gestures[k], *sides)
            # The default format is mathtext, which these figures do not parse.
            plain = FuncFormatter(lambda value, _: f"{value:g}")
            panels[0].figure.colorbar(
                colours, ax=panels, label="importance", format=plain, fraction=0.03, aspect=30
            ).minorticks_off()


def _draw_grid(axes: Axes, shades: np.ndarray) -> None:
    rows, columns, _ = shades.shape
    axes.imshow(shades, extent=(0.5, columns + 0.5, rows + 0.5, 0.5), aspect="auto")
    axes.set(xticks=sorted({1, columns}), yticks=sorted({1, rows}))


def _draw_traces(axes: Axes, traces: np.ndarray, shades: np.ndarray) -> None:
    """Traces (electrodes, depth) one below the other, with a colour per sample."""
    electrodes, depth = traces.shape
    heights = np.arange(1, electrodes + 1)[:, None] - traces
    points = np.stack(np.broadcast_arrays(np.arange(depth), heights), axis=-1)
    segments = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 2)
    shades = shades.reshape(electrodes, depth, 4)[:, 1:].reshape(-1, 4)
    axes.add_collection(
        LineCollection(list(segments), colors=shades, linewidths=0.8, rasterized=True)
    )
    ticks = evenly(np.arange(1, electrodes + 1), 10)
    axes.set(xlim=(0, depth - 1), ylim=(electrodes + 1, 0), yticks=ticks)


def _electrodes(page: Page, trained: Trained, maps: dict[str, Maps]) -> None:
    gestures = [trained.gestures[k] for k in maps[PAPER].real]
    means = [
        np.stack([own.importance.sum(-1).mean(0, dtype=float).ravel() for own in by_class.values()])
        for formula in (BY_PLACE, PAPER)
        for by_class in (maps[formula].real, maps[formula].noise)
    ]
    by_place, _, on_real, on_noise = means
    # Inputs such as covariances have no place on the grid.
    placed = trained.task.inputs.shape[1:3] == trained.setup.grid
    names = [str(number + 1) for number in range(on_real.shape[1])] if placed else ["all"]
    columns = "importance", "importance_on_noise"
    write_csv(
        page.figures / "gradcam_electrodes.csv",
        [("gesture", "electrode", *columns, *(f"paper_{column}" for column in columns))]
        + [
            (gestures[row], names[column], *(own[row, column] for own in means))
            for row, column in np.ndindex(on_real.shape)
        ],
    )
    caption = (
        "Mean importance per electrode, in the order of the channels, from 0 (white) to that of "
        "the gesture's most important electrode on real windows by that formula, or more (dark)."
    )
    shown = {
        "real windows, weights per electrode": (by_place, by_place),
        "real windows, the paper's formula": (on_real, on_real),
        "noise, the paper's formula": (on_noise, on_real),
    }
    size = 3.6, 1.2 + 0.16 * min(len(gestures), 24)
    with page.figure("electrodes", caption, len(shown), size=size) as panels:
        for axes, (title, (values, real)) in zip(panels, shown.items(), strict=True):
            peak = np.maximum(real.max(1, keepdims=True), np.finfo(np.float32).tiny)
            rows = gestures if axes is panels[0] else []
            heat_map(axes, np.minimum(values / peak, 1), rows, names, top=1)
            label(axes, title, "electrode")

    def first(own: np.ndarray) -> str:
        return f"{names[own.argmax()]} ({own.max() / own.sum():.0%})" if own.any() else "none"

    header = "most important electrode (its share)", "by the paper's formula", "its noise / real"
    page.table(
        ("gesture", *header),
        [
            (g, first(own), first(real), f"{noise.sum() / real.sum():.2f}" if real.any() else "")
            for g, own, real, noise in zip(gestures, by_place, on_real, on_noise, strict=True)
        ],
    )


def _findings(page: Page, trained: Trained, shown: dict[str, Maps]) -> None:
    task, windows = trained.task, trained.task.windows
    subjects = [windows.subjects[code] for code in np.unique(windows.subject[trained.test])]
    share = _WINDOWS_OF_ALL_SUBJECTS // (len(subjects) * len(task.classes))
    count = int(np.clip(share, _FEWEST_PER_GESTURE, _WINDOWS_PER_GESTURE))
    rest = task.classes.index(trained.setup.rest) if trained.setup.rest in task.classes else None
    found = {}
    for subject in subjects:
        at_hand = subject == trained.subject and count == _WINDOWS_PER_GESTURE
        for formula, maps in (shown if at_hand else explain(trained, subject, count)).items():
            found[subject, formula] = findings(maps, rest)
    write_csv(
        page.figures / "gradcam_findings.csv",
        [("subject", "formula", *Findings._fields)]
        + [(*key, *(None if np.isnan(v) else v for v in own)) for key, own in found.items()],
    )
    page.text(
        "The paper finds that noise gets half the importance of a gesture or less, and often "
        "none, and that the network tends to ignore the most active electrode. Here are those "
        f"measures on up to {count} windows per gesture, as means over {len(subjects)} tested "
        "subject(s). The most active electrode has a window's largest mean absolute value, and is "
        "judged on movements whose map is not blank."
    )
    titles = (
        "blank maps of real windows",
        "blank maps of noise",
        "importance on noise / on real",
        "the most active electrode's share of importance",
        "windows in which it is the most important",
        "either of those by chance",
    )
    columns = [np.transpose([found[subject, formula] for subject in subjects]) for formula in shown]
    page.table(
        ("", *(f"formula: {formula}" for formula in shown)),
        [
            (title, *(spread(own, "±") for own in values))
            for title, *values in zip(titles, *columns, strict=True)
        ],
    )
