"""What the report opens with: the answer, its warnings, and each subject's scores."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from emgjax.experiment.folder.answer import (
    Contender,
    answer,
    answered_by,
    by_test_score,
    by_validation_score,
    headline,
    questions,
)
from emgjax.report import use
from emgjax.report.page import COLOURS, FAINT, Page, label, printable
from emgjax.report.studies import Study, defined_mean

# How the notes begin that a reader of the scores must know.
_CAUTIONS = "Optimistic", "Windows were chosen by amplitude", "Many takes hold rest"
_MOST_WARNINGS = 3
_MOST_LISTED = 3
_MOST_NAMED_SUBJECTS = 24
_OPENING_INCHES = (5.0, 3.4)
_MARKERS = "osD^v"


def at_a_glance(page: Page, study: Study) -> None:
    """One sentence, and the one figure that shows it."""
    if not study.entries:
        return
    sentence, adapted, metric = headline(_contenders(study))
    page.points([sentence], (entry.name for entry in study.entries))
    if len(study.sessions) > 1:
        use.over_sessions(page, study)
    elif adapted:
        _before_and_after(page, study, adapted)
    else:
        by_subject(page, study, lambda name: name == metric, size=_OPENING_INCHES)


def others_by_subject(page: Page, study: Study) -> None:
    """The figures that `at_a_glance` leaves."""
    _, adapted, shown = headline(_contenders(study))
    by_subject(page, study, lambda name: len(study.sessions) > 1 or bool(adapted) or name != shown)


def _before_and_after(page: Page, study: Study, adapted: Contender) -> None:
    scores = np.array([adapted.scores[f"{k}balanced_accuracy"] for k in ("unadapted_", "")])
    with page.figure("adapting", "A line for each subject", size=_OPENING_INCHES) as (axes,):
        axes.plot(scores, "o-", color=COLOURS[0], lw=0.8, ms=4, alpha=0.7)
        axes.set_xticks([0, 1], ["as trained", "adapted"])
        axes.grid(axis="y", color=FAINT, linewidth=0.4)
        label(axes, study.title, "", "balanced accuracy", xlim=(-0.3, 1.3), ylim=(0, 1.03))


def sentences(page: Page, study: Study) -> None:
    if study.entries:
        page.points(answer(_contenders(study)), (entry.name for entry in study.entries))
    else:
        page.warning("No member has predictions, so there is nothing to compare.")


def cautions(page: Page, study: Study) -> None:
    """Warns of whatever makes the comparison less than fair, and lists failed members."""
    notes = dict.fromkeys(note for method in study.methods.values() for note in method.notes)
    for caution in (*(note for note in notes if note.startswith(_CAUTIONS)), *_unequal(study)):
        page.warning(caution)
    failed = [
        (name, ", ".join(map(str, training.subjects)), training.fold, training.seed)
        for name, trainings in study.trainings.items()
        for training in trainings
        if training.failed
    ]
    if failed:
        page.warning(
            f"Failed members: {len(failed)}, of {_listed([name for name, *_ in failed])}. They are "
            "left out of every number here, which may flatter their methods."
        )
        with page.folded("The failed members"):
            page.table(("method", "subjects", "fold", "seed"), failed)
    for doubt in study.doubts[:_MOST_WARNINGS]:
        page.warning(doubt)
    if more := study.doubts[_MOST_WARNINGS:]:
        with page.folded(f"Further warnings: {len(more)}"):
            for doubt in more:
                page.warning(doubt)


def by_subject(
    page: Page, study: Study, wanted: Callable[[str], bool], size: tuple[float, float] = (4.6, 2.6)
) -> None:
    """A figure for each wanted metric of those that the answer speaks of."""
    contenders = _contenders(study)
    asked = questions(contenders)
    named = _named(contenders, list(asked))
    for metric, words in asked.items():
        scores = np.array([one.scores[metric] for one in contenders]).T
        if not wanted(metric) or np.sum(~np.isnan(scores)) < 2:  # One dot shows nothing.
            continue
        caption = f"Test {words} of each subject"
        order = np.arange(len(scores))
        if len(order) > _MOST_NAMED_SUBJECTS:
            order = np.argsort(defined_mean(scores.T))
            caption += ", in order of their mean"
        if len(named) < len(contenders):
            caption += ", with the best methods by test and by validation scores in colour"
        with page.figure(f"subjects_{metric}", caption, size=size) as (axes,):
            _dots(axes, contenders, named, scores[order])
            if len(order) <= _MOST_NAMED_SUBJECTS:
                names = [printable(subject, 12) for subject in study.subjects]
                axes.set_xticks(order, names, rotation=90 * (len("".join(names)) > 40))
            else:
                axes.set_xticks([])
            label(axes, study.title, "subject", words.split()[0], xlim=(-0.6, len(order) - 0.4))


def _contenders(study: Study) -> list[Contender]:
    subjects = study.subjects
    return [
        Contender(
            entry.name,
            entry.method.settings,
            {
                metric: entry.scores(metric, subjects)
                for metric in answered_by(study.methods.values())
            },
        )
        for entry in study.entries
    ]


def _named(contenders: Sequence[Contender], metrics: Sequence[str]) -> list[int]:
    """The places of those that get a colour: all of a few, or else those the answer names."""
    if len(contenders) <= len(_MARKERS):
        return list(range(len(contenders)))
    leaders = [one for metric in metrics for one in by_test_score(contenders, metric)[:2]]
    names = {one.name for one in (*leaders, by_validation_score(contenders)[0])}
    return [place for place, one in enumerate(contenders) if one.name in names]


def _dots(
    axes: Axes, contenders: Sequence[Contender], named: Sequence[int], scores: np.ndarray
) -> None:
    """`scores` is (subjects, contenders). A subject's marks stand side by side, so ties show."""
    x, size = np.arange(len(scores)), 5 if len(scores) <= _MOST_NAMED_SUBJECTS else 2
    if (others := np.delete(scores, named, axis=1)).size:
        name = f"the other {others.shape[1]}"
        axes.plot(
            x.repeat(others.shape[1]), others.ravel(), "_", color=FAINT, ms=3 * size, label=name
        )
    step = min(0.6 / len(named), 0.02 * len(scores))
    for number, place in enumerate(named):
        # The colours are those of the curves further down, for as long as there are enough.
        colour = COLOURS[place if len(contenders) <= len(COLOURS) else number]
        at, name = x + step * (number - (len(named) - 1) / 2), contenders[place].name
        axes.plot(at, scores[:, place], _MARKERS[number], color=colour, ms=size, mew=0, label=name)
    axes.grid(axis="y", color=FAINT, linewidth=0.4)
    low, high = axes.get_ylim()
    # A close view would make a slight difference look large.
    room = max(0.05 - (high - low), 0) / 2
    axes.set_ylim(max(low - room, -0.01), min(high + room, 1 + 0.05 * (high - low + 2 * room)))


def _unequal(study: Study) -> Iterator[str]:
    """Where methods were not tested on the same subjects and folds as the first."""
    unlike = defaultdict(list)
    for entry in (entry for entry in study.entries if entry.own):
        first = study.entries[0].folds
        if entry.folds.keys() != first.keys():
            reason = (
                "subjects, so their means are not comparable. Differences and tests use only the "
                "subjects that they share."
            )
            unlike[reason].append(entry.name)
        if any(folds != first.get(name, folds) for name, folds in entry.folds.items()):
            reason = (
                "folds (classes, repetitions or sessions), so a difference between them need not "
                "be due to the method."
            )
            unlike[reason].append(entry.name)
    for reason, names in unlike.items():
        yield f"{study.entries[0].name} and {_listed(names)} have different {reason}"


def _listed(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_LISTED
    return ", ".join(distinct[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
