"""Figures of one member's embedding. Members' spaces are unrelated, so none is averaged."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from emgjax._common.recording import name_order
from emgjax.report import projections
from emgjax.report.decisions import heat_map, whose
from emgjax.report.page import COLOURS, GOOD, UNKNOWN, Page, label, printable
from emgjax.report.studies import Entry, Study

_TSNE_WINDOWS = 200
_FEWEST_WINDOWS = 5
MOST_NAMED_CLASSES = 20
_MARKS = "Test windows are circles if right, crosses if wrong, and black triangles if unknown."


def centroid_distances(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    if not (shown := _having(entries, "centroids")):
        return
    caption = f"Distances between mean training embeddings: pale is near. {whose(_of(shown))}"
    with page.figure("centroids", caption, len(shown), columns=3, size=(3.6, 3.1)) as panels:
        for axes, (entry, (centroids,)) in zip(panels, shown, strict=True):
            names = [study.gesture(name) for name in entry.example.classes]
            heat_map(axes, np.linalg.norm(centroids[:, None] - centroids, axis=2), names, names)
            axes.figure.colorbar(axes.images[0], cax=axes.inset_axes((1.03, 0, 0.04, 1)))
            label(axes, entry.name)


def principal_components(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    common = ("sample_test", "sample_train_label")
    spaces = {
        "embedding": ("sample_train_embedding", "embedding"),
        "inputs": ("sample_train_inputs", "sample_test_inputs"),
    }
    views = []
    for entry in entries:
        for space, names in spaces.items():
            for _, (rows, labels, train, test) in _having([entry], *common, *names):
                if _projectable(train):
                    test = test[rows] if space == "embedding" else test
                    views.append((entry, space, rows, labels, train, test))
    if not views:
        return
    caption = f"PCA fitted on training windows, which are the faint dots. {_MARKS} {whose(entries)}"
    colours = class_colours(entries)
    size = (3.6, 3.0) if len(views) <= 2 else (2.7, 2.5)
    with page.figure("pca", caption, len(views), size=size) as panels:
        for axes, (entry, space, rows, labels, train, test) in zip(panels, views, strict=True):
            plane = projections.principal_plane(train)
            shades = [colours.get(name, UNKNOWN) for name in labels.tolist()]
            first, second = plane.project(train).T
            axes.scatter(first, second, 5, shades, alpha=0.25, lw=0, rasterized=True)
            _scatter(axes, study, entry, plane.project(test), rows, colours)
            x, y = (f"PC{n} ({part:.0%})" for n, part in enumerate(plane.explained, 1))
            label(axes, f"{entry.name}\n{space}", x, y)


def t_sne(page: Page, study: Study, entries: Sequence[Entry]) -> None:
    views = []
    for entry, (embedding,) in _having(entries, "embedding"):
        rows = np.unique(np.linspace(0, len(embedding) - 1, _TSNE_WINDOWS).astype(int))
        if _projectable(embedding[rows]):
            views.append((entry, rows, embedding[rows]))
    if not views:
        return
    caption = f"t-SNE of the features of up to {_TSNE_WINDOWS} windows. {_MARKS} {whose(entries)}"
    colours = class_colours(entries)
    size = (3.6, 3.0) if len(views) <= 3 else (2.7, 2.5)
    with page.figure("tsne", caption, len(views), size=size) as panels:
        for axes, (entry, rows, features) in zip(panels, views, strict=True):
            places = projections.t_sne(features, perplexity=min(20, len(rows) / 3))
            _scatter(axes, study, entry, places, rows, colours)
            label(axes, entry.name)


def activations(page: Page, entries: Sequence[Entry]) -> None:
    if not (shown := _having(entries, "embedding")):
        return
    caption = f"Feature activation: the L1 norm of the embedding. {whose(_of(shown))}"
    with page.figure("activations", caption, len(shown)) as panels:
        for axes, (entry, (embedding,)) in zip(panels, shown, strict=True):
            norms, known = np.abs(embedding).sum(axis=1, dtype=float), entry.example.known
            edges = np.histogram_bin_edges(norms, 40)
            for kind, colour, rows in (("known", GOOD, known), ("unknown", UNKNOWN, ~known)):
                shares = np.histogram(norms[rows], edges)[0] / max(rows.sum(), 1)
                axes.stairs(shares, edges, fill=True, alpha=0.4, color=colour, label=kind)
            label(axes, entry.name, "activation", "share of windows")


def _having(entries: Sequence[Entry], *names: str) -> list[tuple[Entry, list[np.ndarray]]]:
    """The entries whose example has all of these outputs, and finite, with the outputs."""
    found = []
    for entry in entries:
        arrays = [array for name in names if (array := entry.example.output(name)) is not None]
        usable = [a.size and (a.dtype.kind != "f" or np.isfinite(a).all()) for a in arrays]
        if len(arrays) == len(names) and all(usable):
            found.append((entry, arrays))
    return found


def _of(shown: Sequence[tuple[Entry, object]]) -> list[Entry]:
    return [entry for entry, _ in shown]


def _projectable(points: np.ndarray) -> bool:
    enough = len(points) >= _FEWEST_WINDOWS and points.shape[1] >= 2
    return enough and bool(np.ptp(points, axis=0).any())


def class_colours(entries: Sequence[Entry]) -> dict:
    """A colour for each class, the same in every panel."""
    names = {name for entry in entries for name in entry.example.classes.tolist()}
    palette: Sequence = COLOURS
    if len(names) > len(COLOURS):
        shades = colormaps["tab20" if len(names) <= MOST_NAMED_CLASSES else "turbo"]
        palette = [to_hex(shade) for shade in shades(np.linspace(0, 1, len(names)))]
    return dict(zip(sorted(names, key=name_order), palette, strict=False))


def _scatter(
    axes: Axes, study: Study, entry: Entry, points: np.ndarray, rows: np.ndarray, colours: dict
) -> None:
    """Draws the test windows `rows` of the entry's example at (rows, 2) `points`."""
    member = entry.example
    truth, known = member.label[rows], member.known[rows]
    right = truth == member.prediction[rows]
    wrong = known & ~right
    x, y = points.T
    shades = np.array([colours.get(name, UNKNOWN) for name in truth.tolist()])
    axes.scatter(x[right], y[right], 11, shades[right], edgecolors="white", linewidths=0.3)
    axes.scatter(x[wrong], y[wrong], 14, shades[wrong], marker="x", linewidths=0.9)
    axes.scatter(x[~known], y[~known], 10, "none", marker="^", edgecolors=UNKNOWN, linewidths=0.5)
    for name in member.classes.tolist():
        axes.plot([], [], "o", color=colours[name], markersize=4, label=study.gesture(name))
        # So many colours cannot be told apart, so each cluster is named too.
        if len(colours) > MOST_NAMED_CLASSES and (truth == name).any():
            centre = tuple(np.median(points[truth == name], axis=0))
            axes.annotate(printable(study.gesture(name), 8), centre, fontsize=5, ha="center")
    axes.set(xticks=[], yticks=[])
