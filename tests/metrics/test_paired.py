"""The paired interval and its verdicts."""

import numpy as np
import pytest
from scipy import stats

from emgjax import UserError, metrics


def test_the_interval_is_that_of_the_paired_t_test():
    first, second = np.random.default_rng(0).random((2, 9))
    found = metrics.paired_difference([*first, np.nan], [*second, 0.5])
    assert found.subjects == 9
    np.testing.assert_allclose(found[1:3], stats.ttest_rel(first, second).confidence_interval())


@pytest.mark.parametrize(
    ("gaps", "negligible", "verdict"),
    [
        ([0.0099, 0.01, 0.0101], 0, "not resolved"),
        ([0.05, 0.06] * 3, 0, "holds"),
        ([-0.05, -0.06] * 3, 0, "doesn't hold"),
        ([0.001, -0.001] * 6, 0, "not resolved"),
        ([0.001, -0.001] * 6, 0.01, "doesn't hold"),
        ([0.1, -0.1] * 6, 0.01, "not resolved"),
        ([0.3], 0, "not resolved"),
        ([], 0, "not resolved"),
    ],
)
def test_verdicts(gaps, negligible, verdict):
    assert metrics.paired_difference(gaps, np.zeros(len(gaps))).verdict(negligible) == verdict


def test_scores_of_other_subjects_are_refused():
    with pytest.raises(UserError, match="one score per subject"):
        metrics.paired_difference([1, 2, 3], [1, 2])
