import numpy as np
import pytest
from made_up_runs import member, run

from emgjax.report import sequences
from emgjax.report.page import Page
from emgjax.report.studies import gather

pytestmark = pytest.mark.filterwarnings("error")


def streamed(path, stride, seconds, first_transition):
    """Three recordings of `seconds` each."""
    each = round(seconds / stride)
    time = stride * np.arange(3 * each)
    steady = np.abs(time - first_transition - 0.1) > 0.11
    recording = np.repeat(np.arange(3), each)
    return member(path, each=each, stride=stride, time=time, steady=steady, recording=recording)


@pytest.mark.parametrize("stride", [0.001, 0.05])
@pytest.mark.parametrize(
    ("seconds", "first_transition", "shown"),
    [
        (28, 5, (0, 28)),
        (28, 33, (28, 56)),
        (8, 1, (0, 24)),
        (200, 150, (140, 200)),
        (50, -9, (0, 120)),
    ],
)
def test_the_stride_does_not_change_what_is_shown(
    tmp_path, stride, seconds, first_transition, shown
):
    rows = sequences.shown_rows(streamed(tmp_path, stride, seconds, first_transition))
    assert (rows.start * stride, rows.stop * stride) == pytest.approx(shown, abs=0.06)


@pytest.mark.parametrize("levels", [7, 10_000])
def test_the_clean_rate_is_the_first_percent_without_a_wrong_decision(levels):
    rng = np.random.default_rng(0)
    confidence = rng.integers(levels, size=333) / levels
    correct = (confidence > 0.6) | (rng.random(333) < 0.7)
    clean = [correct[confidence >= sequences.threshold_at(confidence, p)].all() for p in range(100)]
    assert sequences.clean_percent(confidence, correct) == clean.index(True) > 0


@pytest.mark.parametrize(
    ("wrong", "said"),
    [((29, 59), "least confident 25%"), ((119, 59), "confident 50%"), ((119, 119), "No rate")],
)
def test_all_methods_reject_at_the_rate_of_the_first_to_be_clean(tmp_path, wrong, said):
    def erring_at(row):
        prediction = np.where(np.arange(120) == row, 0 if row > 40 else 3, np.repeat([0, 3, 5], 40))
        steady, confidence = np.arange(120) != 40, np.linspace(0, 1, 120)
        return [member(tmp_path, prediction=prediction, confidence=confidence, steady=steady)]

    (study,) = gather([run(tmp_path, dict(zip("ab", map(erring_at, wrong), strict=True)))])
    sequences.matched_rejection(page := Page(tmp_path), study, study.described().entries)
    assert said in page.html
