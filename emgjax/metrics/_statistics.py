"""Tests across subjects. The subject is the unit: windows, folds and seeds are not independent.

`scores` is (subjects, methods). A subject with a NaN is left out, so all methods share subjects.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgjax._common.errors import UserError

LEVEL = 0.05
FEWEST_SUBJECTS = 3
# The least two-sided p of a signed-rank test is 2 / 2^n, which passes 0.05 at n = 6.
FEWEST_FOR_WILCOXON = 6


class Verdict(NamedTuple):
    """One test's outcome. If it could not be made, the numbers are NaN and `note` says why.

    >>> from emgjax import metrics
    >>> metrics.one_way([[0.9, 0.8], [0.7, 0.6]]).note
    'too few subjects (2; needs 3)'
    """

    test: str
    subjects: int
    statistic: float = np.nan
    p: float = np.nan
    note: str = ""


class Contrast(NamedTuple):
    """Method `first` less method `second`, subject by subject.

    Attributes:
        t_test, wilcoxon: with p multiplied by the number of contrasts made (Bonferroni).
        cohens_d: the mean difference over the standard deviation of the differences.
        rank_biserial: Wilcoxon's effect size, from -1 (always lower) to 1 (always higher).

    >>> from emgjax import metrics
    >>> (contrast,) = metrics.contrasts([[0.9, 0.8], [0.8, 0.6], [0.7, 0.4]], [(0, 1)])
    >>> round(contrast.cohens_d, 2), contrast.wilcoxon.note
    (2.0, 'too few subjects (3; needs 6)')
    """

    first: int
    second: int
    difference: float
    t_test: Verdict
    cohens_d: float
    wilcoxon: Verdict
    rank_biserial: float


def one_way(scores: np.ndarray) -> Verdict:
    """ANOVA if Shapiro-Wilk finds every method normal, and Kruskal-Wallis if not (Bao).

    `scores` is (subjects, methods), and a subject with a NaN is left out. It needs 3 subjects. See
    Bao et al., III-G.

    >>> from emgjax import metrics
    >>> verdict = metrics.one_way([[0.9, 0.8], [0.8, 0.6], [0.7, 0.4]])
    >>> verdict.test, round(verdict.p, 2)
    ('ANOVA', 0.2)
    """
    scores = _complete(scores)
    if note := _obstacle(scores, FEWEST_SUBJECTS):
        return Verdict("ANOVA or Kruskal-Wallis", len(scores), note=note)
    from scipy import stats

    normal = all(np.ptp(column) > 0 and stats.shapiro(column).pvalue > LEVEL for column in scores.T)
    name, test = ("ANOVA", stats.f_oneway) if normal else ("Kruskal-Wallis", stats.kruskal)
    statistic, p = test(*scores.T)
    return Verdict(name, len(scores), float(statistic), float(p))


def repeated_measures(scores: np.ndarray) -> Verdict:
    """One-way repeated-measures ANOVA, without a correction for sphericity (Wu).

    `scores` is (subjects, methods), and a subject with a NaN is left out. It needs 3 subjects. See
    Wu et al., 3.6.

    >>> from emgjax import metrics
    >>> verdict = metrics.repeated_measures([[0.9, 0.8], [0.8, 0.6], [0.7, 0.4]])
    >>> round(verdict.statistic, 2), round(verdict.p, 2)
    (12.0, 0.07)
    """
    from scipy import stats

    name, scores = "Repeated-measures ANOVA", _complete(scores)
    subjects, methods = scores.shape
    if note := _obstacle(scores, FEWEST_SUBJECTS) or _without_spread(scores):
        return Verdict(name, subjects, note=note)
    # It is the plain ANOVA of each subject's deviations, which have fewer degrees of freedom.
    deviations = scores - scores.mean(axis=1, keepdims=True)
    f = float(stats.f_oneway(*deviations.T).statistic) * (methods - 1) / methods
    p = stats.f.sf(f, methods - 1, (methods - 1) * (subjects - 1))
    return Verdict(name, subjects, f, float(p))


def contrasts(scores: np.ndarray, pairs: Sequence[tuple[int, int]]) -> list[Contrast]:
    """Paired t and Wilcoxon signed-rank tests of `pairs` of columns, each on its own subjects.

    `scores` is (subjects, methods). The tests are two-sided and Bonferroni-corrected. The t-test
    needs 3 subjects with both scores, and Wilcoxon's 6.

    >>> from emgjax import metrics
    >>> (contrast,) = metrics.contrasts([[0.9, 0.8], [0.8, 0.6], [0.7, 0.4]], pairs=[(0, 1)])
    >>> round(contrast.difference, 2), round(contrast.t_test.p, 2)
    (0.2, 0.07)
    """
    return [_contrast(_complete(np.asarray(scores)[:, pair]), pair, len(pairs)) for pair in pairs]


def _contrast(scores: np.ndarray, pair: tuple[int, int], family: int) -> Contrast:
    from scipy import stats

    # Rounding lets differences that are equal but for floating-point error tie.
    gaps = (scores[:, 0] - scores[:, 1]).round(12)
    t_test = Verdict("Paired t", len(gaps), note=_obstacle(scores, FEWEST_SUBJECTS))
    t_test = t_test._replace(note=t_test.note or _without_spread(scores))
    wilcoxon = Verdict("Wilcoxon", len(gaps), note=_obstacle(scores, FEWEST_FOR_WILCOXON))
    cohens_d = rank_biserial = np.nan
    if not t_test.note:
        statistic, p = stats.ttest_1samp(gaps, 0)
        t_test = t_test._replace(statistic=float(statistic), p=min(float(p) * family, 1))
        cohens_d = float(gaps.mean() / gaps.std(ddof=1))
    if not wilcoxon.note:
        changed = gaps[gaps != 0]
        ranks = stats.rankdata(np.abs(changed))
        statistic, p = stats.wilcoxon(changed)
        wilcoxon = wilcoxon._replace(statistic=float(statistic), p=min(float(p) * family, 1))
        rank_biserial = float(np.sign(changed) @ ranks / ranks.sum())
    difference = float(gaps.mean()) if len(gaps) else np.nan
    return Contrast(*pair, difference, t_test, cohens_d, wilcoxon, rank_biserial)


def _complete(scores: np.ndarray) -> np.ndarray:
    scores = np.asarray(scores, float)
    if scores.ndim != 2:
        raise UserError(f"scores must be (subjects, methods), not {scores.shape}.")
    return scores[~np.isnan(scores).any(axis=1)]


def _obstacle(scores: np.ndarray, fewest: int) -> str:
    if len(scores) < fewest:
        return f"too few subjects ({len(scores)}; needs {fewest})"
    return "" if (scores - scores[:, :1]).round(12).any() else "identical scores"


def _without_spread(scores: np.ndarray) -> str:
    varies = np.ptp(scores - scores[:, :1], axis=0).round(12).any()
    return "" if varies else "the same difference for every subject"
