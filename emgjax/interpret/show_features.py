"""The parts of the section on what features hold: their means, LDA, and regression probes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgjax._common.files import write_csv
from emgjax._common.recording import Name
from emgjax._common.rows import repetition_blocks
from emgjax.interpret import probes
from emgjax.interpret.features import Family
from emgjax.report.decisions import heat_map
from emgjax.report.page import BAD, COLOURS, FAINT, GOOD, Page, label


@dataclass(frozen=True)
class Sample:
    """Windows and their features.

    Attributes:
        groups, blocks: the handcrafted and the learned features. Either may be empty.
        labels: each window's index into `gestures`.
        subjects: each window's index into `subject_names`.
        repetitions: of each window.
        train: True for training windows and False for test windows.
    """

    groups: list[Family]
    blocks: list[Family]
    gestures: list[str]
    subject_names: Sequence[Name]
    labels: np.ndarray
    subjects: np.ndarray
    repetitions: np.ndarray
    train: np.ndarray


def learned_features(page: Page, sample: Sample) -> None:
    page.text(
        "A learned feature is one map of one block, after its non-linearity, averaged over time "
        "or frequency. B2.5 is the fifth map of the second block. Branches are lettered."
    )
    present = np.unique(sample.labels[sample.train])
    gestures, labels = [sample.gestures[k] for k in present], sample.labels[sample.train]
    means = []
    for block in sample.blocks:
        values = probes.standardise(block.values[sample.train].mean(1))
        means.append(np.stack([values[labels == k].mean(0) for k in present]))
    names = [name for block in sample.blocks for name in block.features]
    rows = [(name, *own) for name, own in zip(names, np.hstack(means).T, strict=True)]
    write_csv(page.figures / "learned_means.csv", [("feature", *gestures), *rows])

    caption = (
        "Each map's mean per gesture over the training windows and all electrodes, from two "
        "standard deviations below its overall mean (blue) to two above (red)."
    )
    size = 3.6, 0.9 + 0.13 * min(len(gestures), 24)
    with page.figure("means", caption, len(means), columns=3, size=size) as panels:
        for index, (axes, block, own) in enumerate(zip(panels, sample.blocks, means, strict=True)):
            heat_map(axes, own, [] if index % 3 else gestures, [])
            axes.images[0].set(cmap="RdBu_r", clim=(-2, 2))
            label(axes, block.name, f"{len(block.features)} maps")


def lda(page: Page, sample: Sample) -> None:
    """The paper's Table 3 and Fig. 11."""
    page.text(
        "One LDA per feature, which has a column per electrode or place in its map, and one per "
        "group or block. Each is fitted to the training windows, all subjects pooled, and scored "
        "on the test windows. Learned features were trained on those labels, and have any batch "
        "norm per subject behind them. Handcrafted features have neither advantage."
    )
    families = [*sample.groups, *sample.blocks]
    split = sample.labels, sample.train
    # For each family: all of its features together, then each alone.
    decisions = [
        [probes.lda_decisions(own, *split) for own in (f.values, *np.moveaxis(f.values, 2, 0))]
        for f in families
    ]
    _write_by_subject(page, sample, families, decisions)
    confusions = [[probes.confusion(one, *split) for one in own] for own in decisions]
    scores = [np.array([probes.accuracy(counts) for counts in own]) for own in confusions]
    named = [
        (family.name, feature, counts)
        for family, own in zip(families, confusions, strict=True)
        for feature, counts in zip(("all", *family.features), own, strict=True)
    ]
    write_csv(
        page.figures / "lda_accuracy.csv",
        [("family", "feature", "accuracy")] + [(*n, probes.accuracy(c)) for *n, c in named],
    )
    write_csv(
        page.figures / "lda_confusion.csv",
        [("family", "feature", "true", *sample.gestures)]
        + [(*n, sample.gestures[k], *row) for *n, c in named for k, row in enumerate(c)],
    )
    page.table(
        ("group or block", "features", "alone, mean ± SD", "best alone", "together"),
        [
            (
                family.name,
                len(family.features),
                f"{own[1:].mean():.1%} ± {own[1:].std():.1%}",
                f"{own[1:].max():.1%} ({family.features[own[1:].argmax()]})",
                f"{own[0]:.1%}",
            )
            for family, own in zip(families, scores, strict=True)
        ],
    )
    _accuracies(page, sample, families, scores)
    _confusions(page, sample, families, confusions)


def _write_by_subject(
    page: Page, sample: Sample, families: Sequence[Family], decisions: list[list[np.ndarray]]
) -> None:
    """What a paired comparison of two families needs."""
    labels, subjects = sample.labels[~sample.train], sample.subjects[~sample.train]
    rows: list[tuple[object, ...]] = [("family", "subject", "alone", "together")]
    for family, own in zip(families, decisions, strict=True):
        right = np.equal(own, labels)
        for code in np.unique(subjects):
            together, *alone = right[:, subjects == code].mean(1)
            rows.append((family.name, sample.subject_names[code], np.mean(alone), together))
    write_csv(page.figures / "lda_subjects.csv", rows)


def _accuracies(
    page: Page, sample: Sample, families: Sequence[Family], scores: Sequence[np.ndarray]
) -> None:
    size = 1.5 + 0.5 * len(families), 2.8
    with page.figure("accuracy", "LDA's accuracy on the test windows.", size=size) as (axes,):
        for place, own in enumerate(scores):
            aside = np.linspace(-0.25, 0.25, len(own) - 1)
            axes.plot(place + aside, own[1:], "o", ms=2.2, color=GOOD, label="one feature")
            axes.plot(place, own[0], "D", ms=5, color=BAD, label="all together")
        axes.axhline(1 / len(sample.gestures), color=FAINT, label="chance")
        axes.set_xticks(range(len(families)), [family.name for family in families])
        label(axes, "", y="accuracy", ylim=(0, 1.03))


def _confusions(
    page: Page, sample: Sample, families: Sequence[Family], confusions: list[list[np.ndarray]]
) -> None:
    caption = (
        "True gesture (rows) against LDA's decision (columns, in the same order), as a share of "
        "each row: for each group or block together, and for its feature of median accuracy alone."
    )
    shown = []
    for family, (together, *alone) in zip(families, confusions, strict=True):
        median = np.argsort([probes.accuracy(own) for own in alone], kind="stable")[len(alone) // 2]
        shown += [(f"all of {family.name}", together), (family.features[median], alone[median])]
    size = 1.8, 0.6 + 0.11 * np.clip(len(sample.gestures), 8, 24)
    with page.figure("confusion", caption, len(shown), columns=6, size=size) as panels:
        for index, (axes, (name, counts)) in enumerate(zip(panels, shown, strict=True)):
            shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
            heat_map(axes, shares, [] if index % 6 else sample.gestures, [], top=1)
            label(axes, f"{name}: {probes.accuracy(counts):.0%}")


def regression(page: Page, sample: Sample) -> None:
    """The paper's Fig. 12."""
    page.text(
        "A ridge regression, solved in closed form, predicts each electrode's handcrafted feature "
        "from a block's learned features. The error is its squared error on the test windows over "
        "that of the electrode's training mean: 0 is perfect, and 1 is no better than a constant. "
        "Each tested subject has probes of their own, and the median error is shown. A subject "
        "without training windows gets the probes of all the others. AR, CC, DAR and HIST stand "
        "for their first principal components."
    )
    targets, splits = probes.probe_targets(sample.groups, sample.train), []
    for subject in np.unique(sample.subjects[~sample.train]):
        own = sample.subjects == subject
        train = sample.train & own if sample.train[own].sum() > 1 else sample.train
        half = repetition_blocks(sample.labels[train], sample.repetitions[train], 2) > 0
        splits.append((train, ~sample.train & own, half))
    by_subject = [[probes.probe_error(b, targets, *s) for b in sample.blocks] for s in splits]
    errors = np.ma.median(np.ma.masked_invalid(by_subject), axis=0).filled(np.nan).T

    names = [name for group in probes.TARGETS.values() for name in group]
    blocks = [block.name for block in sample.blocks]
    rows = [
        (name, *(None if np.isnan(error) else error for error in own))
        for name, own in zip(names, errors, strict=True)
    ]
    write_csv(page.figures / "probes_error.csv", [("target", *blocks), *rows])
    caption = "The probes' error, block by block. Lower is easier to read. Over 2 is off the scale."
    top = 1.05 * min(np.nanmax(errors, initial=1.0), 2)
    with page.figure("error", caption, len(probes.TARGETS), columns=5, size=(2.15, 2.3)) as panels:
        for axes, (group, members) in zip(panels, probes.TARGETS.items(), strict=True):
            lines = [
                axes.plot(blocks, errors[names.index(name)], "o-", ms=3, color=colour)[0]
                for name, colour in zip(members, COLOURS, strict=False)
            ]
            axes.axhline(1, color=FAINT, zorder=0)
            axes.legend(lines, members, fontsize=7)
            label(axes, group, y="relative error" if axes is panels[0] else "", ylim=(0, top))
    with page.folded("The errors as a table"):
        cells = [(n, *("constant" if e is None else f"{e:.2f}" for e in own)) for n, *own in rows]
        page.table(("target", *blocks), cells)
