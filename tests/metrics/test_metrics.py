from collections import Counter

import numpy as np
import pytest
from sklearn import metrics as reference

from emgjax import metrics, scoring
from emgjax.metrics import _confidence as confidence
from emgjax.metrics import _recall as recall
from emgjax.metrics import _stream as stream
from emgjax.metrics import _tally as tallies
from emgjax.metrics._groups import Groups

# Three right and two wrong, for working Bao's equations by hand.
SCORES = np.array([1.0, 0.8, 0.3, 0.6, 0.1])
CORRECT = np.array([True, True, True, False, False])


@pytest.fixture(params=[1, 2, 12], ids=["heavy ties", "some ties", "no ties"])
def windows(request):
    rng = np.random.default_rng(request.param)
    known = rng.random(300) < 0.7
    correct = known & (rng.random(300) < 0.8)
    return rng.beta(2 + 2 * correct, 2).round(request.param), correct, known


@pytest.mark.parametrize("open_set", [False, True])
def test_rank_metrics_match_scikit_learn(windows, open_set):
    scores, correct, known = windows
    positive = known if open_set else correct
    false, true, _ = reference.roc_curve(positive, scores, drop_intermediate=False)
    # The public functions take any positives, and results.csv comes from a tally of the windows.
    counts = tallies.tally(scores, correct, known | (not open_set))
    for ours, given in ((metrics, (scores, positive)), (tallies, (counts,))):
        np.testing.assert_allclose(ours.roc_curve(*given), (false, true))
        assert ours.auroc(*given) == pytest.approx(reference.roc_auc_score(positive, scores))
        precision = reference.average_precision_score(positive, scores)
        assert ours.auprc(*given) == pytest.approx(precision)
        assert ours.fpr95(*given) == false[true >= 0.95].min()


def test_oscr_is_the_chance_of_a_correct_known_window_outscoring_an_unknown_one(windows):
    scores, correct, known = windows
    wins = (1 + np.sign(scores[known, None] - scores[~known])) / 2
    expected = np.mean(wins * correct[known, None])
    assert metrics.oscr(*windows) == pytest.approx(expected)


def test_auarc_by_hand():
    counts = tallies.tally(SCORES, CORRECT, np.array([True, True, True, True, False]))
    expected = pytest.approx((1 + 1 + 2 / 3 + 3 / 4 + 3 / 5) / 5)
    assert metrics.auarc(SCORES, CORRECT) == expected and tallies.auarc(counts) == expected


def test_a_constant_confidence_earns_nothing_from_the_order_of_windows():
    values = [metric(np.ones(5), CORRECT) for metric in (metrics.auroc, metrics.auarc)]
    assert values == pytest.approx([0.5, 0.6])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("right", [True, False])
def test_one_sided_windows_leave_metrics_undefined(right):
    correct = np.full(5, right)
    values = [f(SCORES, correct) for f in (metrics.auroc, metrics.auprc, metrics.fpr95)]
    values += [f(SCORES, correct) for f in (metrics.kl, metrics.bmec, metrics.fit_int)]
    assert np.isnan([*values, metrics.rates(SCORES > 0.5, correct).fit]).all()


def test_mec_and_bmec_by_hand():
    assert metrics.mec(SCORES, CORRECT) == pytest.approx((2.1 - 0.7) / 5)
    assert metrics.bmec(SCORES, CORRECT) == pytest.approx(2.1 / 3 - 0.7 / 2)


def test_rates_by_hand():
    assert metrics.rates(SCORES >= 0.5, CORRECT) == pytest.approx((2 / 3, 1 / 2, 1 / 6, 1 / 5))


def test_fit_int_by_hand():
    # Fit is 0 to 0.1, 1/2 to 0.3, 1/6 to 0.6, 2/3 to 0.8 and 1/3 to 1, whose step counts half.
    expected = 0.05 * (4 / 2 + 6 / 6 + 4 * 2 / 3 + 3.5 / 3)
    assert metrics.fit_int(SCORES, CORRECT) == pytest.approx(expected)


def test_rates_by_threshold_match_one_threshold_at_a_time(windows):
    scores, correct, _ = windows
    expected = [metrics.rates(scores >= level, correct) for level in confidence.THRESHOLDS]
    np.testing.assert_allclose(
        confidence.rates_by_threshold(scores, correct, Groups(300))[:, 0].T, expected, 0, 1e-12
    )


def test_calibration_by_hand():
    scores, correct = np.array([0.95, 1.0, 0.5, 0.5]), np.array([True, False, True, True])
    assert metrics.ece(scores, correct) == pytest.approx((0.475 + 0.5) / 2)
    bins = confidence.calibration_bins(scores, correct, Groups(4))[:, 0]
    np.testing.assert_allclose(bins[:, [7, 14]], [[2, 2], [1, 1.95], [2, 1]])


def test_kl_measures_the_negatives_against_the_positives():
    scores = np.repeat([0.9, 0.1, 0.9, 0.1], [9000, 1000, 5000, 5000])
    expected = 0.5 * np.log(0.5 / 0.9) + 0.5 * np.log(0.5 / 0.1)
    assert metrics.kl(scores, np.arange(20000) < 10000) == pytest.approx(expected, abs=1e-3)
    assert np.isfinite(metrics.kl(SCORES, CORRECT))


def test_recall_steps_match_the_thresholds_fitted_at_each_factor(windows):
    scores, _, known = windows
    prediction = np.arange(300) % 4
    seen, seen_scores = np.arange(113) % 3, scores[::-1][:113]  # Class 3 is never predicted.
    steps = recall.recall_step(prediction, scores, seen, seen_scores)
    false, true = recall.recall_roc_curves(steps, known, Groups(len(known)))[:, 0]
    held_out = scoring.Scored(seen, seen, seen_scores)
    for percent in range(101):
        levels = scoring.fit_thresholds(
            held_out, 4, rule="acceptance", target=percent / 100, per_class=True
        )
        accepted = scoring.accept(prediction, scores, levels)
        np.testing.assert_array_equal(steps <= percent, accepted)
        assert (false[percent], true[percent]) == (accepted[~known].mean(), accepted[known].mean())
    assert false[-1] == true[-1] == 1


def test_stretches_end_at_gaps_and_new_recordings():
    time = np.array([0.1, 0.2, 0.9, 1.0, 1.1, 1.2])
    starts = stream.stretch_starts(np.array([0, 0, 0, 0, 1, 1]), time, 0.1)
    assert starts.tolist() == [True, False, True, False, True, False]


def test_majority_vote_matches_a_slow_loop():
    rng = np.random.default_rng(0)
    prediction, starts = rng.choice(["a", "b", "c"], 400), rng.random(400) < 0.05
    expected, recent = [], []
    for name, start in zip(prediction, starts, strict=True):
        recent = [name] if start else [name, *recent[:6]]
        expected.append(Counter(recent).most_common(1)[0][0])
    assert stream.majority_vote(prediction, starts).tolist() == expected
