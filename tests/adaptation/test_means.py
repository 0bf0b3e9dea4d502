"""Moving class means, following their drift, and setting thresholds again, on unit Gaussians."""

import jax
import numpy as np
import pytest

from emgjax._common.arrays import scan
from emgjax._common.errors import UserError
from emgjax.adaptation import (
    expected_confidences,
    follow_drift,
    move_to_labelled,
    move_to_unlabelled,
    start_drift,
)

MEANS = 8 * np.eye(5, 12)
LABELS = np.arange(1000) // 40 % 5
HOUR = 72_000  # Windows, at one every 50 ms.


def draw(means, labels=LABELS, seed=0):
    return means[labels] + np.random.default_rng(seed).normal(size=(len(labels), 12))


def decide(points, means):
    squared = np.square(points[:, None] - means).sum(-1)
    ranked = np.sort(squared, axis=1)
    return squared.argmin(1), 1 - (ranked[:, :1] / ranked[:, 1:]).mean(1)


def follow(points, **settings):
    state = start_drift(MEANS)
    for point in points:
        label = np.square(state.means - point).sum(1).argmin()
        state = follow_drift(state, point, label, True, **settings)
    return state.means


@jax.jit
def follow_traced(points):
    """As the live recogniser does it, which is far quicker for an hour of windows."""

    def advance(state, point):
        label = ((state.means - point) ** 2).sum(1).argmin()
        return follow_drift(state, point, label, True), ()

    return scan(advance, start_drift(MEANS), points)[0].means


def test_equal_shares_win_back_a_class_that_its_neighbour_swallowed():
    now = MEANS.copy()
    now[1] += 0.62 * (MEANS[2] - MEANS[1])
    now[2] += 0.3 * (MEANS[2] - MEANS[1])
    points = draw(now)
    assert np.mean(decide(points, MEANS)[0] == LABELS) < 0.85
    assert np.mean(decide(points, move_to_unlabelled(MEANS, points, rest=0))[0] == LABELS) > 0.97


def test_a_movement_that_was_not_made_takes_no_points_and_follows_the_others():
    now = MEANS + 2 * np.eye(12)[-1]
    moved = move_to_unlabelled(MEANS, draw(now, LABELS[LABELS != 3]), rest=0)
    np.testing.assert_allclose(moved, 0.4 * MEANS + 0.6 * now, atol=0.2)


def test_a_movement_held_three_times_as_long_draws_no_other_towards_it():
    points = draw(MEANS + 1, np.concatenate([LABELS, np.full(400, 3)]))
    np.testing.assert_allclose(move_to_unlabelled(MEANS, points, rest=0), MEANS + 0.6, atol=0.2)


def test_rest_may_take_any_share():
    points = draw(MEANS + 1, np.concatenate([LABELS, np.zeros(3000, int)]))
    np.testing.assert_allclose(move_to_unlabelled(MEANS, points, rest=0), MEANS + 0.6, atol=0.2)


def test_the_unit_of_an_embedding_makes_no_difference():
    points = draw(MEANS + 2)
    small = move_to_unlabelled(MEANS / 100, points / 100, spread=0.01)
    np.testing.assert_allclose(100 * small, move_to_unlabelled(MEANS, points), atol=1e-6)


def test_one_movement_alone_is_not_shared_out_among_the_classes():
    moved = move_to_unlabelled(MEANS, draw(MEANS, LABELS % 2), rest=0)
    assert np.linalg.norm(moved - MEANS, axis=1).max() < 1


def test_unseen_movements_are_carried_along_but_rest_is_not():
    points, labels = np.tile(MEANS[2] + 1, (297, 1)), np.full(297, 2)
    moved = move_to_labelled(MEANS, points, labels, rest=0, trust=1, carry=0.5)
    np.testing.assert_allclose((moved - MEANS)[:, 0], [0, 0.495, 0.99, 0.495, 0.495])
    towards_another = np.tile(0.7 * MEANS[2] + 0.3 * MEANS[3], (297, 1))
    moved = move_to_labelled(MEANS, towards_another, labels, rest=0, carry=1)
    np.testing.assert_allclose(moved[[1, 3, 4]], MEANS[[1, 3, 4]], atol=1e-9)


@pytest.mark.parametrize("given", ["none", "one", "all"])
def test_thresholds_keep_their_promise_in_a_noisier_wearing(given):
    held_out = decide(draw(MEANS), MEANS)[1]
    labels = np.full(200, 2) if given == "one" else LABELS
    noise = draw(0 * MEANS, labels, seed=1)
    calibration = decide(MEANS[labels] + 1.4 * noise, MEANS)[1]
    later = decide(MEANS[LABELS] + 1.4 * draw(0 * MEANS, seed=2), MEANS)[1]
    known = None if given == "none" else labels
    expected = expected_confidences(held_out, LABELS, calibration, calibration, known, floor=0)
    assert np.mean(later >= np.quantile(held_out, 0.1)) < 0.5
    accepted = np.mean(later >= np.quantile(expected, 0.1))
    assert accepted == pytest.approx(0.9, abs={"none": 0.1, "one": 0.15, "all": 0.03}[given])
    assert (np.diff(expected[np.argsort(held_out)]) >= 0).all()


def test_a_calibration_that_fits_nothing_lowers_thresholds_only_so_far():
    held_out, junk = decide(draw(MEANS), MEANS)[1], np.zeros(50)
    for labels in (None, np.full(50, 2)):
        assert (expected_confidences(held_out, LABELS, junk, junk, labels) == 0.7 * held_out).all()


def test_a_clear_calibration_raises_no_threshold():
    held_out, clear = decide(draw(MEANS), MEANS)[1], np.ones(50)
    for labels in (None, np.full(50, 2)):
        assert (expected_confidences(held_out, LABELS, clear, clear, labels) == held_out).all()


def test_slow_drift_is_followed_as_far_as_the_reach():
    labels = np.tile(LABELS, 4)
    drift = np.linspace(0, 1, len(labels))[:, None] * np.eye(12)[-1]
    near = follow(draw(MEANS, labels) + 2 * drift) - MEANS
    assert near[:, -1] == pytest.approx(2, abs=0.5)
    far = follow(draw(MEANS, labels) + 20 * drift) - MEANS
    assert np.linalg.norm(far, axis=1) == pytest.approx(0.3 * 8 * np.sqrt(2), rel=0.02)


@pytest.mark.parametrize(
    "held",
    [[MEANS[0] + 1], [0.6 * MEANS[1] + 0.4 * MEANS[2] + 1], [MEANS[0], MEANS[3] + 2]],
    ids=["rest", "unknown", "both in turn"],
)
def test_an_hour_of_one_thing_drags_nothing_away_even_if_accepted(held):
    means = np.array(follow_traced(draw(np.array(held), np.arange(HOUR) // 100 % len(held))))
    nearest = np.square(held[-1] - MEANS).sum(1).argmin()
    moved = np.linalg.norm(means - MEANS, axis=1) / (8 * np.sqrt(2))
    assert moved[nearest] < 0.05
    assert moved.max() < 0.2  # Unchecked, it would be at the reach of 0.3.
    assert np.mean(decide(draw(MEANS), means)[0] == LABELS) == 1


def test_rejected_windows_and_gaps_move_nothing_and_states_are_not_changed():
    first = state = start_drift(MEANS.copy())
    for point, accepted in [(MEANS[1] + 1, False), (MEANS[1] * np.nan, True)] * 10:
        state = follow_drift(state, point, 1, accepted)
    np.testing.assert_array_equal(state.means, MEANS)
    assert (follow_drift(state, MEANS[1] + 1, 1, True).means != MEANS).any()
    np.testing.assert_array_equal(first.means, MEANS)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: move_to_unlabelled(MEANS, np.ones((9, 3))), "equally wide"),
        (lambda: move_to_unlabelled(MEANS, MEANS, spread=0), "spread"),
        (lambda: move_to_labelled(MEANS, MEANS * np.nan, np.arange(5)), "finite"),
        (lambda: follow_drift(start_drift(MEANS), MEANS[0], 5, True), "class index"),
        (lambda: follow_drift(start_drift(MEANS), MEANS[0], 0, True, rate=2), "rate"),
        (lambda: expected_confidences(np.ones(3), LABELS, np.ones(2), np.ones(2)), "equally long"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(UserError, match=cause):
        call()
