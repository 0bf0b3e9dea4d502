"""The host's part: members coming and going, and work spread over its cores."""

import dataclasses
import threading
import time

import jax
import numpy as np
import pytest

from emgjax import classifiers, encoders, protocols, signal, training
from emgjax._common import xla
from emgjax._common.parallel import host_workers
from emgjax.training._predict import read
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

    def noting(model, variables, reading):
        asked.extend(reading.rows)
        return read(model, variables, reading)

    monkeypatch.setattr("emgjax.training._trained.read", noting)
    np.testing.assert_array_equal(member.calibration()[0].outputs.logits, afresh.outputs.logits)
    assert sorted(asked) == sorted(task.fitted_rows)  # Each only while it is held out.


def test_brief_jobs_take_turns(monkeypatch):
    monkeypatch.setattr("emgjax._common.parallel._BRIEF_SECONDS", 60)
    events = []

    def job():
        events.append("begun")
        time.sleep(0.01)
        events.append("ended")

    with host_workers(4, jax.devices(), threading.Event()) as submit:
        submit(job).result()
        for future in [submit(job) for _ in range(8)]:
            future.result()
    assert events == ["begun", "ended"] * 9


def test_workers_on_different_devices_trace_a_model_once():
    traces = []

    class Counted(encoders.Flat):
        def __call__(self, x, mode):
            traces.append(x.shape)
            time.sleep(0.1)  # Long enough for the others to arrive.
            return super().__call__(x, mode)

    model = training.Network(Counted(), classes=3)
    variables = jax.device_get(training.init(model, jax.random.key(0), X).variables)
    traces.clear()
    with host_workers(4, jax.devices(), threading.Event()) as submit:
        jobs = [submit(training.predict, model, variables, X) for _ in range(4)]
        assert all(job.result().logits.shape == (90, 3) for job in jobs)
    assert len(traces) == 1


@pytest.mark.parametrize("copies", [1, 20])
@pytest.mark.parametrize("placed", [(0,), (1,), (0, 1)])
@pytest.mark.parametrize("device", [None, 1])
def test_predict_takes_arrays_from_any_device(copies, placed, device):
    model = training.Network(encoders.MLP((4,), 3), classes=3)
    given = [training.init(model, jax.random.key(0), X).variables, np.tile(X, (copies, 1, 1, 1))]
    given, expected = jax.device_get(given), model.apply(*given).logits
    for index in placed:
        given[index] = jax.device_put(given[index], device and jax.devices()[device])
    np.testing.assert_allclose(training.predict(model, *given).logits, expected, atol=1e-5)


def test_compiler_options_are_left_out_if_xla_has_dropped_one():
    assert xla.if_known(xla_backend_optimization_level=0) == {"xla_backend_optimization_level": 0}
    assert xla.if_known(xla_backend_optimization_level=0, xla_no_such_option=True) == {}


def test_the_next_epoch_begins_before_the_last_ones_losses_are_read(monkeypatch):
    events, start = [], Stack.start_epoch
    monkeypatch.setattr(Stack, "start_epoch", lambda *a: (events.append("begun"), start(*a))[1])
    (task,) = staggered(3)[2:]
    list(training.train([task], on_epoch=lambda epoch: events.append(epoch.epoch)))
    assert events == ["begun", "begun", 1, "begun", 2, 3]
