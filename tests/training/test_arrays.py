"""The fleet and one member's functions, from arrays alone."""

import functools

import jax
import numpy as np
import optax
import pytest

import emgjax
from emgjax import encoders, losses, protocols, scoring, training

LABELS = np.tile(np.repeat(["fist", "open", "rest"], 12), 4)
CODES = np.unique(LABELS, return_inverse=True)[1]
X = (3 * np.eye(3, 5)[CODES] + np.random.default_rng(0).normal(0, 0.5, (144, 5))).astype("f4")
WINDOWS = protocols.Windows.from_arrays(LABELS, np.arange(144) // 36)
FOLDS = protocols.loocv(WINDOWS)
SHORT = training.Schedule(batch_size=24, max_epochs=8, patience=None)
SMALL = encoders.MLP(hidden=(8,), embedding=4, dropout=0.0)


def accuracy(member):
    test = member.labelled(member.task.fold.test)
    scorer = member.task.model.scorers[0]
    state, _ = scoring.calibrate(scorer, *member.calibration())
    return np.mean(scoring.decide(scorer, state, test.outputs)[0] == test.labels)


@pytest.mark.parametrize(
    "model",
    [
        training.Network(SMALL, losses.center, optax.adamw(optax.cosine_decay_schedule(0.05, 40))),
        training.Network(SMALL, functools.partial(losses.triplet, margin=2.0), optax.lion(0.02)),
        training.Network(encoders.Flat(), optimiser=optax.lbfgs()),
        training.Direct("lda"),
        training.Direct("svm", {"c": 1.0}),
    ],
    ids=["adamw with a schedule", "lion", "a line search", "lda", "svm"],
)
def test_any_model_and_optimiser_goes_down_one_road_and_nothing_is_written(
    model, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    fleet = training.fit(model, X, LABELS, FOLDS, SHORT)
    assert min(map(accuracy, fleet)) > 0.9 and not list(tmp_path.iterdir())
    assert fleet[0].task.classes == ("fist", "open", "rest")
    stacked = jax.vmap(fleet[0].task.model.apply, (0, None))(fleet.variables, X[:4])
    np.testing.assert_allclose(stacked.embedding[2], fleet[2].apply(X[:4]).embedding, atol=1e-4)


def test_a_little_more_data_needs_no_compilation_and_changes_no_result(caplog):
    def history_with(extra):
        x, labels = np.r_[X, X[:extra]], np.r_[LABELS, LABELS[:extra]]
        return training.fit(training.Network(SMALL), x, labels, FOLDS[0], SHORT).history

    first = history_with(0)
    with jax.log_compiles():
        second = history_with(10)
        assert "Compiling jit(epochs)" not in caplog.text
        jax.jit(lambda x: x)(1.0)
        assert "Compiling jit(" in caplog.text
    np.testing.assert_array_equal(first["train_loss"], second["train_loss"])


def test_models_that_differ_in_floats_share_a_compilation_and_histories_are_padded():
    def network(rate):
        return training.Network(SMALL, optimiser_settings={"learning_rate": rate})

    told, schedule = [], training.Schedule(batch_size=24, max_epochs=6, patience=2, min_delta=0.05)
    models = {"still": network(0.0), "quick": network(0.02), "wild": network(1e30)}
    fleet = training.fit(models, X, WINDOWS, FOLDS[0], schedule, on_epoch=told.append)
    history = fleet.history
    assert len(training.plan([member.task for member in fleet])) == 1
    assert history["failed"].tolist() == [False, False, True]
    assert history["train_loss"].shape == (3, 6) and np.isnan(history["train_loss"][0, -1])
    quick = [epoch.validation_loss for epoch in told if epoch.method == "quick"]
    assert quick == history["validation_loss"][1].tolist()


def test_the_fleet_is_init_and_epoch_under_vmap():
    model = training.Network(SMALL, optimiser=optax.sgd(0.1), classes=3)
    fleet = training.fit(model, X, LABELS, FOLDS, training.Schedule(batch_size=24, max_epochs=1))

    def arguments(task):
        key, rows = np.random.SeedSequence(task.entropy).generate_state(2), task.fold.train
        batches = training.make_batches(CODES[rows], rows, batch_size=24, seed=[*task.entropy, 1])
        return key, task.normaliser(rows), batches

    def one(key, normaliser, batches):
        return training.epoch(model, training.init(model, key, X, normaliser), X, batches)

    stacked = jax.tree.map(lambda *a: np.stack(a), *(arguments(member.task) for member in fleet))
    states, loss = jax.jit(jax.vmap(one))(*stacked)
    np.testing.assert_allclose(loss, fleet.history["train_loss"][:, 0], rtol=1e-5)
    close = functools.partial(np.testing.assert_allclose, atol=1e-5)
    jax.tree.map(close, states.variables, fleet.variables)


def test_a_losss_setting_can_be_an_axis_of_ones_own():
    batches = training.make_batches(CODES)

    def first_loss(margin):
        model = training.Network(SMALL, "triplet", loss_settings={"margin": margin})
        return training.validate(model, training.init(model, jax.random.key(0), X), X, batches)

    low, high = jax.jit(jax.vmap(first_loss))(np.array([100.0, 130.0], "f4"))
    assert high - low == pytest.approx(30, abs=1e-3)


def test_a_fold_without_validation_keeps_its_last_epoch():
    model = training.Network(encoders.Flat(), optimiser=optax.adam(0.1))
    schedule = training.Schedule(max_epochs=9, patience=1)
    (member,) = training.fit(model, X, LABELS, protocols.Fold("all", np.ones(144, bool)), schedule)
    assert member.history.best_epoch == 9 and not member.history.failed
    assert np.mean(member.apply(X).logits.argmax(1) == CODES) > 0.9


def test_a_made_optimiser_follows_the_schedules_decay():
    model, told = training.Network(encoders.Flat(), optimiser=optax.sgd(0.1)), []
    stalled = training.Schedule(max_epochs=3, patience=None, decay_at=(1 / 3,), decay_factor=0)
    training.fit(model, X, LABELS, FOLDS[0], stalled, on_epoch=told.append)
    assert [epoch.learning_rate for epoch in told] == [0.1, 0, 0]
    assert told[0].validation_loss == told[2].validation_loss


def test_a_batch_of_labels_alone_is_whole_under_jit_and_vmap():
    z, labels = X[:72].reshape(2, 36, 5), CODES[:72].reshape(2, 36)
    whole = losses.Batch(labels[1], np.ones(36, bool), np.zeros(36, bool), 0)
    both = jax.jit(jax.vmap(losses.triplet))(losses.Outputs(z), losses.Batch(labels))
    assert both[1] == pytest.approx(losses.triplet(losses.Outputs(z[1]), whole))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: training.Network(encoders.MLP), r"encoders.MLP\(\)"),
        (lambda: training.Network(SMALL, "triplet", loss_settings={"margn": 1}), "mean 'margin'"),
        (lambda: training.Network(SMALL, optimiser="adam"), "from Optax"),
        (lambda: training.fit(SMALL, X, LABELS, FOLDS), "training.Network"),
        (lambda: training.fit(training.Direct(), X[:9], LABELS, FOLDS), "144 labels"),
        (lambda: training.fit(training.Direct(), X * np.nan, LABELS, FOLDS), "NaN"),
        (lambda: training.fit(training.Direct(), X, LABELS, [([0], [1])]), "protocols.Fold"),
        (lambda: training.fit(training.Direct(), X, LABELS, protocols.Fold("a", [0])), "two"),
        (lambda: training.fit(training.Network(encoders.MLP([8])), X, LABELS, FOLDS), "tuples"),
        (lambda: training.init(training.Network(SMALL), jax.random.key(0), X), "`classes`"),
        (lambda: protocols.loocv(LABELS), "from_arrays"),
        (lambda: protocols.loocv(WINDOWS, test_repetition=2), "mean 'test_repetitions'"),
    ],
)
def test_mistakes_say_what_to_type(mistake, message):
    with pytest.raises(emgjax.UserError, match=message):
        mistake()
