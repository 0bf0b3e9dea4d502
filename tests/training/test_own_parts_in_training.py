"""Learning rates, augmentation, what a loss may ask for, NNX encoders, and starting weights."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

import emgjax
from emgjax import augmentations, encoders, losses, protocols, training

LABELS = np.arange(120) % 2
X = np.random.default_rng(0).normal(3 * LABELS, size=(3, 120)).T.astype(np.float32)
WINDOWS = protocols.Windows.from_arrays(
    LABELS, np.arange(120) // 20 % 3, subjects=np.arange(120) // 60
)
FOLD = protocols.Fold("one", np.r_[0:20, 60:80], np.arange(20, 40), np.arange(40, 60))
SMALL = encoders.MLP((4,), 3)


def fit(model, start=None, seeds=0, on_epoch=None, **schedule):
    schedule = training.Schedule(**{"batch_size": 10, "max_epochs": 2, "patience": None} | schedule)
    options = {"start": start, "seeds": seeds, "on_epoch": on_epoch}
    return training.fit(model, X, WINDOWS, FOLD, schedule, **options)


def bias(member):
    return member.variables["params"]["head"]["Dense_0"]["bias"]


def falling(outputs, batch):
    """Its gradient is 1 for the first bias, so SGD moves that by the sum of the rates."""
    return outputs.logits[:, 0].mean()


def test_every_step_gets_its_scheduled_rate_and_the_callback_is_told():
    epochs = []
    model = training.Network(encoders.Flat(), falling, optax.sgd, {}, {"learning_rate": 0.1})
    (member,) = fit(model, on_epoch=epochs.append, rate_at=training.cosine, decay_at=(0.5,))
    rates = training.cosine(np.arange(8), 8, 0.1) * np.repeat([1, 0.1], 4)
    assert bias(member)[0] == pytest.approx(-rates.sum(), rel=1e-5)
    assert [e.learning_rate for e in epochs] == pytest.approx(rates.reshape(2, 4).mean(1))


@pytest.mark.parametrize(
    ("optimiser", "rates"),
    [
        (optax.adam(1e-3), [1e-3, 1e-3]),
        (optax.chain(optax.clip(1.0), optax.adamw(0.02)), [0.02, 0.02]),
        (optax.sgd(optax.piecewise_constant_schedule(0.1, {4: 0.5})), [0.1, 0.05]),
        (optax.scale_by_adam(), [np.nan, np.nan]),
    ],
)
def test_the_rate_of_an_optimiser_that_is_already_made_is_found(optimiser, rates):
    epochs = []
    fit(training.Network(encoders.Flat(), optimiser=optimiser), on_epoch=epochs.append)
    np.testing.assert_allclose([epoch.learning_rate for epoch in epochs], rates, rtol=1e-6)


def test_augmentation_changes_training_and_not_validation():
    def mean_input(outputs, batch):
        return losses.masked_mean(outputs.embedding[:, 0], batch.mask) + 0 * outputs.logits.sum()

    def raised(key, inputs, *, by=0.0):
        return inputs + by

    models = {
        str(by): training.Network(
            encoders.Flat(), mean_input, augment=raised, augment_settings={"by": by}
        )
        for by in (0.0, 5.0)
    }
    assert len({jax.tree.structure(model) for model in models.values()}) == 1
    history = fit(models).history
    np.testing.assert_allclose(np.diff(history["train_loss"], axis=0), 5, atol=1e-4)
    np.testing.assert_array_equal(*history["validation_loss"])


def test_a_loss_gets_two_views_its_inputs_and_its_subjects():
    def told(outputs, batch, second_view, inputs, subjects, *, which=0.0):
        first, second = (view.embedding - inputs[:, 0, 0] for view in (outputs, second_view))
        facts = jnp.array([first.std(), second.std(), (first - second).std(), subjects.mean()])
        return facts[which.astype(int)] + 0 * outputs.logits.sum()

    noisy = {"augment": augmentations.noise, "augment_settings": {"size": 1.0}}
    models = {
        str(n): training.Network(encoders.Flat(), told, loss_settings={"which": float(n)}, **noisy)
        for n in range(4)
    }
    history = fit(models, max_epochs=5).history
    np.testing.assert_allclose(history["train_loss"].mean(1), [1, 1, 2**0.5, 0.5], rtol=0.1)
    assert np.ptp(history["validation_loss"], axis=1).max() == 0
    assert history["validation_loss"][2, 0] > 1


def test_the_causal_encoders_perturbations_sweep_in_one_compilation():
    models = [training.Network(encoders.CausalNet(shift=size, noise=size)) for size in (0.0, 0.5)]
    assert len(set(map(jax.tree.structure, models))) == 1
    assert jax.tree.map(lambda leaf: leaf, models[1]).encoder == models[1].encoder


class Noisy(nnx.Module):
    def __init__(self, shape, *, rngs, rate=0.5):
        self.projection = nnx.Variable(jax.random.normal(rngs.params(), (shape[-1], 8)))
        self.norm = nnx.BatchNorm(8, momentum=0.5, rngs=rngs)
        self.layers = nnx.List([nnx.Dropout(rate, rngs=rngs), nnx.Linear(8, 4, rngs=rngs)])

    def __call__(self, x):
        x = self.norm(x.reshape(len(x), -1) @ self.projection[...])
        return self.layers[1](self.layers[0](x))


def test_an_nnx_encoders_dropout_and_batch_norm_work_and_stay_apart():
    frozen = {"learning_rate": 0.0}
    model = training.Network(encoders.get(Noisy)(), optimiser_settings=frozen)
    together = fit(model, seeds=(0, 1), batch_size=40, max_epochs=12)
    (alone,) = fit(model, seeds=1, batch_size=40, max_epochs=12)
    jax.tree.map(np.testing.assert_allclose, alone.variables, together[1].variables)
    # With one batch and no learning, only dropout changes the loss, and only in training.
    assert len(set(np.round(alone.history.train_loss, 4))) > 10
    assert alone.history.validation_loss[-1] == pytest.approx(
        alone.history.validation_loss[-2], 0.01
    )
    for member in together:
        stats = member.variables["batch_stats"]["branch_0"]["nnx"]
        seen = emgjax.signal.normalise(member.variables["normaliser"], X[FOLD.train, None, None])
        expected = (seen[:, 0, 0] @ stats["projection"]).mean(0)
        np.testing.assert_allclose(stats["norm:mean"], expected, atol=0.01)
    np.testing.assert_allclose(alone.apply(X[:1]).logits, alone.apply(X).logits[:1], atol=1e-5)


def test_an_nnx_encoder_without_a_shape_is_refused():
    class Plain(nnx.Module):
        def __init__(self, rngs):
            pass

    with pytest.raises(emgjax.UserError, match=r"Plain\(shape, \*, rngs"):
        encoders.get(Plain)


def test_training_starts_from_jax_arrays_or_an_encoders_own_init():
    model = training.Network(SMALL, optimiser_settings={"learning_rate": 0.0})
    (first,) = fit(training.Network(SMALL))
    (second,) = fit(model, jax.tree.map(jnp.asarray, first.variables))
    jax.tree.map(np.testing.assert_array_equal, *(m.variables["params"] for m in (first, second)))
    fresh = SMALL.init(jax.random.key(7), X)
    (third,) = fit(model, fresh)
    kept = third.variables["params"]["branch_0"]
    jax.tree.map(np.testing.assert_array_equal, kept, fresh["params"])
    with pytest.raises(emgjax.UserError, match="does not fit the model"):
        fit(model, encoders.MLP((5,), 3).init(jax.random.key(7), X))
