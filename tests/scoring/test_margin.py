import numpy as np
import pytest

from emgjax._common.errors import UserError
from emgjax.scoring._thresholds import for_acceptance, target_with_margin


def level(confidence, target):
    return for_acceptance(confidence, confidence > 0, target)


def test_the_promise_holds_in_every_block_and_better_under_drift():
    block = np.repeat(np.arange(5), 1000)
    confidence = np.random.default_rng(0).normal(0.7 - 0.02 * block, 0.04)
    seen, later = confidence[block < 4], confidence[block == 4]
    least = level(seen, target_with_margin(seen, block[block < 4], target=0.9, margin=0))
    assert min((own >= least).mean() for own in seen.reshape(4, -1)) == pytest.approx(0.9)
    assert (later >= level(seen, 0.9)).mean() < 0.65 < 0.75 < (later >= least).mean()


@pytest.mark.parametrize(("pooled", "expected"), [(0.2, 0.19), (0.6, 0.57), (0.9, 0.89)])
def test_the_margin_is_relative_and_vanishes_towards_one(pooled, expected):
    confidence = np.interp(np.linspace(0, 1, 10_000), [0, 0.1, 1], [0, pooled, 1])
    share = target_with_margin(confidence, np.zeros(10_000), target=0.9)
    assert level(confidence, share) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("target", [0, 0.5, 0.9, 1])
def test_one_block_and_no_margin_change_nothing(target):
    confidence = np.random.default_rng(0).random(333).round(2)
    share = target_with_margin(confidence, np.zeros(333), target=target, margin=0)
    assert level(confidence, share) == level(confidence, target)


@pytest.mark.parametrize(
    ("confidence", "block", "target"), [([], [], 0.9), ([0.5], [1, 2], 0.9), ([0.5], [1], 90)]
)
def test_bad_input_is_refused(confidence, block, target):
    with pytest.raises(UserError):
        target_with_margin(confidence, block, target=target)
