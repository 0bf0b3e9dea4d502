"""The host's part: members coming and going, and work spread over its cores."""

import dataclasses
import threading

import jax
import numpy as np
import pytest

from emgjax import classifiers, encoders, protocols, signal, training
from emgjax.training._stack import Stack

LABELS = np.arange(90) % 3
X = np.random.default_rng(0).normal(LABELS, size=(4, 90)).T.astype("f4")[:, None, None]
WINDOWS = protocols.Windows.from_arrays(LABELS, np.arange(90) // 30)
(FOLD,) = protocols.holdout(WINDOWS)


def staggered(count):
    """Members that finish after 1 to 5 epochs."""
    model = training.Network(encoders.Flat())
    schedules = [training.Schedule(16, 1 + seed % 5, patience=None) for seed in range(count)]
    return [training.Task(model, X, WINDOWS, FOLD, seed, own) for seed, own in enumerate(schedules)]


def by_seed(members):
    return {member.task.seed: (member.variables, member.history.train_loss) for member in members}


def test_members_that_come_and_go_in_a_wide_fleet_train_as_they_do_alone(monkeypatch):
    monkeypatch.setattr("emgjax.training._stack._TAKEN_TOGETHER", 2)
    alone = by_seed(training.train(staggered(70), training.Resources(devices=1)))
    together = by_seed(training.train(staggered(70), training.Resources(2, 20)))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), together, alone)


def test_a_finished_member_is_handed_over_once_the_others_next_epoch_has_begun(monkeypatch):
    events, start = [], Stack.start_epoch
    monkeypatch.setattr(Stack, "start_epoch", lambda *a: (events.append("epoch"), start(*a))[1])
    for member in training.train(staggered(2), training.Resources(devices=2)):
        events.append(member.task.seed)
    assert events == ["epoch", "epoch", 0, 1]


@pytest.mark.parametrize("workers", [None, 3])
def test_classifiers_are_fitted_on_every_core_with_one_device(workers, monkeypatch):
    monkeypatch.setattr("emgjax._common.parallel.cores", lambda: 3)
    together = threading.Barrier(workers or 6, timeout=60)

    def fit(x, labels, repetitions):
        together.wait()
        return classifiers.fit_lda(x, labels)

    model = training.Direct(dataclasses.replace(classifiers.get("lda"), fit=fit))
    resources = training.Resources(devices=1, workers=workers)
    fleet = training.fit(model, X, WINDOWS, FOLD, seeds=range(6), resources=resources)
    assert [member.task.seed for member in fleet] == list(range(6))


def test_a_member_that_cannot_enter_costs_none_that_has_finished(monkeypatch):
    def enter(stack, new, everyone, real=Stack.enter):
        if any(place.task.seed for place in new.values()):
            raise MemoryError
        real(stack, new, everyone)

    monkeypatch.setattr(Stack, "enter", enter)
    members = training.train(staggered(2), training.Resources(devices=1))
    assert next(members).task.seed == 0
    with pytest.raises(MemoryError):
        next(members)


def test_calibration_takes_the_outputs_that_fitting_left_even_if_that_spoils_its_inputs(
    monkeypatch,
):
    def fit(x, labels, repetitions):
        fitted, x[:] = classifiers.fit_lda(x, labels), 0
        return fitted

    waves = np.random.default_rng(0).normal(size=(90, 3, 40)) * (1 + np.eye(3)[LABELS, :, None])
    model = training.Direct(dataclasses.replace(classifiers.get("lda"), fit=fit), cross_fit=2)
    task = training.Task(model, signal.covariance(waves, 200), WINDOWS, FOLD, normalise="tangent")
    (member,) = training.train([task])
    afresh, asked = training.Trained(task, member.variables).calibration()[0], []

    def predict(*arguments):
        asked.extend(arguments[3])
        return training.predict(*arguments)

    monkeypatch.setattr("emgjax.training._trained.predict", predict)
    np.testing.assert_array_equal(member.calibration()[0].outputs.logits, afresh.outputs.logits)
    assert sorted(asked) == sorted(task.fitted_rows)  # Each only while it is held out.
