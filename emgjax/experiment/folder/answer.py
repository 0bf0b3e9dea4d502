"""What a comparison comes to, in plain sentences that the report and the terminal share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax import metrics
from emgjax._common.errors import counted
from emgjax.experiment.folder.ranking import ranked_by, ranked_on, standing
from emgjax.experiment.folder.records import MethodRecord
from emgjax.experiment.folder.results import ENSEMBLE

_ANSWERED_BY = (
    *("accuracy", "auroc", "acceptance", "accepted_accuracy", "fit", "unknown_rejection"),
    *("balanced_accuracy", "unadapted_balanced_accuracy"),
)
_VERDICTS = {
    "holds": "and the {} holds",
    "too small to matter": "but the {} is too small to matter",
    "doesn't hold": "with no real {}",
    "may be chance": "but the {} may be chance",
    "too few subjects to test": "too few to test the {}",
}


class Contender(NamedTuple):
    """A method under one scorer.

    Attributes:
        scores: for each of `answered_by`, (subjects,) in the same order for every contender. NaN
            where it is undefined, does not apply, or the subject is missing.
    """

    name: str
    settings: Mapping[str, Any]
    scores: Mapping[str, np.ndarray]


def answered_by(methods: Iterable[MethodRecord]) -> tuple[str, ...]:
    """The metrics that an answer needs."""
    return *_ANSWERED_BY, *ranked_by(method.settings for method in methods)


def row_name(name: str, method: MethodRecord, scorer: str, *, voted: bool) -> str:
    """What a method that is shown as `name` is called under one scorer, or as an ensemble."""
    return name + f" / {scorer}" * (len(method.scorers) > 1) + f" ({ENSEMBLE})" * bool(voted)


def answer(contenders: Sequence[Contender], *, short: bool = False) -> list[str]:
    """A paragraph for each point. `short` keeps to the first of the `questions`."""
    asked = [
        (metric, words)
        for metric, words in questions(contenders).items()
        if any(_defined(one, metric) for one in contenders)
    ]
    if not asked:
        return ["No test window was of a known gesture, so nothing is ranked."]
    # Scorers of one model tie in accuracy, and then the other question is the one to answer.
    asked.sort(key=lambda question: _tied(contenders, question[0]))
    metric, words = asked[0]
    points, ranked = [_who_leads(contenders, metric, words)], by_test_score(contenders, metric)
    if len(ranked) > 1 and not _tied(ranked, metric):
        points.append(_on_validation(contenders, ranked[0], metric, words))
    best = (ranked or by_validation_score(contenders))[0]
    adapting = [one for one in (best, *ranked) if _defined(one, "unadapted_balanced_accuracy")]
    further = [] if short else [_who_leads(contenders, *question) for question in asked[1:]]
    return [*points, *further, _achieved(best), *map(_adapted, adapting[:1])]


def headline(contenders: Sequence[Contender]) -> tuple[str, Contender | None, str]:
    """One sentence, the contender whose adapting it is about if it is, and the metric."""
    asked = [(m, w) for m, w in questions(contenders).items() if by_test_score(contenders, m)]
    if not asked:
        return "No subject has a score under every method, so nothing is ranked.", None, "accuracy"
    metric, words = min(asked, key=lambda question: _tied(contenders, question[0]))
    best, *others = ranked = by_test_score(contenders, metric)
    shared = _shared(ranked, metric)
    scores, people = best.scores[metric][shared], counted(int(shared.sum()), "subject")
    if not others and _defined(best, "unadapted_balanced_accuracy"):
        before, after = (best.scores[f"{k}balanced_accuracy"] for k in ("unadapted_", ""))
        verdict = _VERDICTS[metrics.paired_difference(after, before).in_words()].format("gain")
        levels = f"from {np.nanmean(before):.2f} to {np.nanmean(after):.2f} across {people}"
        return (
            f"Adapting took the balanced accuracy of {best.name} {levels}, {verdict}.",
            best,
            metric,
        )
    level = f"{scores.mean():.2f} across {people}"
    if not others:
        return f"{best.name} has an {words} of {level}.", None, metric
    gap = metrics.paired_difference(scores, others[0].scores[metric][shared])
    if _tied(ranked[:2], metric, shared):
        return f"{best.name} and {others[0].name} share the highest {words}, {level}.", None, metric
    verdict = _VERDICTS[gap.in_words()].format(f"lead over {others[0].name}")
    return f"{best.name} had the highest {words}, {level}, {verdict}.", None, metric


def questions(contenders: Sequence[Contender]) -> dict[str, str]:
    """The metrics that decide who did best, and their wording. The one the test is for is first."""
    if any(_defined(one, "unknown_rejection") for one in contenders):
        return {"auroc": "AUROC for known against unknown gestures", "accuracy": "accuracy"}
    return {"accuracy": "accuracy", "auroc": "AUROC for right against wrong decisions"}


def by_test_score(contenders: Sequence[Contender], metric: str) -> list[Contender]:
    """Those that have the metric, best first on the subjects they all share, if they share any."""
    scored = [one for one in by_validation_score(contenders) if _defined(one, metric)]
    if not scored or not (shared := _shared(scored, metric)).any():
        return []
    return sorted(scored, key=lambda one: -round(one.scores[metric][shared].mean(), 9))


def by_validation_score(contenders: Sequence[Contender]) -> list[Contender]:
    return sorted(contenders, key=lambda one: _standing(one, contenders), reverse=True)


def interval(gap: metrics.Difference) -> str:
    """A difference for a table, with its interval if it has one."""
    if not gap.subjects:
        return "n/a"
    digits = 3 if abs(gap.mean) < 10 else 1
    ends = f" ({gap.low:+.{digits}f} to {gap.high:+.{digits}f})"
    return f"{gap.mean:+.{digits}f}{ends * (gap.subjects > 1)}"


def _who_leads(contenders: Sequence[Contender], metric: str, words: str) -> str:
    if not (ranked := by_test_score(contenders, metric)):
        return f"No subject has a score under every method, so they are not ranked by {words}."
    best, shared = ranked[0], _shared(ranked, metric)
    scores = best.scores[metric][shared]
    where = counted(len(scores), "subject")
    if any(_defined(one, metric) > len(scores) for one in ranked):
        where = f"the {where} that all can be compared on"
    level = f"{scores.mean():.3f} on {where}"
    if len(ranked) == 1:
        ends = f", from {scores.min():.3f} to {scores.max():.3f}" * (len(scores) > 1)
        alone = " It is undefined for the others." * (len(contenders) > 1)
        return f"{best.name} has an {words} of {level}{ends}.{alone}"
    behind = [rival for rival in ranked if not _tied([best, rival], metric, shared)]
    if not behind:
        return f"{'Both' if len(ranked) == 2 else 'All'} have the same {words}: {level}."
    tied = len(ranked) - len(behind) - 1
    ties = f", as did {counted(tied, 'other')}" * bool(tied)
    rivals = [rival.scores[metric][shared] for rival in behind]
    text = (
        f"{best.name} had the highest {words}{ties}: {level}. Its lead over {behind[0].name} is "
        f"{_judged(scores, rivals[0], 'lead')}"
    )
    verdicts = [metrics.paired_difference(scores, rival).in_words() for rival in rivals]
    if len(behind) > 1 and "too few subjects to test" not in verdicts:
        held = verdicts.count("holds")
        text += f" A lead holds over {held} of the {len(behind)} behind it, taken one at a time."
    return text


def _on_validation(
    contenders: Sequence[Contender], best: Contender, metric: str, words: str
) -> str:
    caution = "Picking the best on test scores flatters it, so choose on validation data"
    first, second, *_ = by_validation_score(contenders)
    if not _defined(first, "validation_accuracy"):
        return f"{caution}. This run has no validation scores."
    if (top := _standing(first, contenders)) == _standing(best, contenders):
        jointly = "jointly " * (top == _standing(second, contenders))
        return f"{caution}. On validation data too, {best.name} comes {jointly}first."
    text = f"{caution}. On validation data, {first.name} comes first instead"
    gap = metrics.paired_difference(best.scores[metric], first.scores[metric])
    if gap.subjects:
        text += f", and trails in test {words.split()[0]} by {_in_words(gap)}"
    return f"{text}." + " Validation data hold no unknown gestures." * ("unknown" in words)


def _achieved(one: Contender) -> str:
    rule, target = one.settings["threshold.rule"], one.settings["threshold.target"]
    accepted, right = one.scores["acceptance"], one.scores["accepted_accuracy"]
    asked = {
        "best_fit": "for the threshold with the best Fit",
        "error": f"for at most {100 * target:g}% of accepted decisions to be wrong",
        "fixed": f"to act from a confidence of {target:g}",
        "budget": f"for at most {target:g} false activations an hour",
    }.get(rule, f"to accept {100 * target:g}% of known windows")
    text = f"{one.name} was asked {asked}. On test data"
    if (decision := one.settings.get("decision.name", "threshold")) != "threshold":
        text += f", under decision rule {decision},"
    if np.isnan(right).all():
        return f"{text} it accepted no known window."
    text += f" it accepted {np.nanmean(accepted):.1%}"
    if _defined(one, "acceptance") > 1:
        text += f" ({np.nanmin(accepted):.1%} to {np.nanmax(accepted):.1%} by subject)"
    text += f", and {1 - np.nanmean(right):.1%} of those were wrong."
    if rule == "error":
        met, subjects = np.sum(1 - right <= target + 1e-9), _defined(one, "accepted_accuracy")
        text += f" The target was met for {met} of {counted(subjects, 'subject')}."
    if rule == "best_fit" and _defined(one, "fit"):
        text += f" Its Fit was {np.nanmean(one.scores['fit']):.3f}."
    if _defined(one, "unknown_rejection"):
        text += (
            f" It rejected {np.nanmean(one.scores['unknown_rejection']):.1%} of unknown windows."
        )
    return text


def _adapted(one: Contender) -> str:
    after, before = one.scores["balanced_accuracy"], one.scores["unadapted_balanced_accuracy"]
    before = np.where(np.isnan(after), np.nan, before)
    after = np.where(np.isnan(before), np.nan, after)
    return (
        f"Adapting took the balanced accuracy of {one.name} from {np.nanmean(before):.3f} to "
        f"{np.nanmean(after):.3f}, a change of {_judged(after, before, 'gain')}"
    )


def _in_words(gap: metrics.Difference) -> str:
    ends = f" (95% paired interval {gap.low:.3f} to {gap.high:.3f})"
    return f"{gap.mean:.3f}{ends * (gap.subjects > 1)}"


def _judged(first: np.ndarray, second: np.ndarray, noun: str) -> str:
    """The difference between two sets of subjects' scores, and a sentence on what it shows."""
    gap = metrics.paired_difference(first, second)
    ahead = f"There is a {noun} for {np.sum(first > second)} of {counted(gap.subjects, 'subject')}"
    meaning = {
        "holds": f"{ahead}, and it holds.",
        "too small to matter": f"The {noun} is consistent, but too small to matter.",
        "doesn't hold": f"There is no {noun} of 0.01 or more.",
        "may be chance": f"{ahead}, which may be chance.",
        "too few subjects to test": f"{ahead}. A significance test needs at least 6 subjects.",
    }
    return f"{_in_words(gap)}. {meaning[gap.in_words()]}"


def _standing(one: Contender, among: Sequence[Contender]) -> list[float]:
    ranking = ranked_by(rival.settings for rival in among)
    subjects = ranked_on([rival.scores[ranking[0]] for rival in among])
    scores = (one.scores[metric][subjects] for metric in ranking)
    return standing(ranking, [np.nanmean(s) if np.isfinite(s).any() else np.nan for s in scores])


def _tied(contenders: Sequence[Contender], metric: str, subjects: Any = slice(None)) -> bool:
    scores = np.array([one.scores[metric][subjects] for one in contenders])
    return len(scores) > 1 and np.allclose(scores, scores[0], rtol=0, atol=1e-9, equal_nan=True)


def _shared(contenders: Sequence[Contender], metric: str) -> np.ndarray:
    return ~np.isnan(np.sum([one.scores[metric] for one in contenders], axis=0))


def _defined(one: Contender, metric: str) -> int:
    """For how many subjects."""
    return int(np.sum(~np.isnan(one.scores[metric])))
