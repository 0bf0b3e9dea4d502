import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import log_softmax

from emgjax import Batch, Outputs, losses
from emgjax.losses import _generated_samples as confusing
from emgjax.losses._names import SHIPPED
from emgjax.losses._prototypes import smooth_l1

OBJECTIVES = {loss.objective for loss in SHIPPED.values()}


def batch_of(labels, epoch=0):
    """-1 is background and -2 is padding."""
    labels = np.array(labels)
    return Batch(np.maximum(labels, 0), labels >= 0, labels == -1, np.int32(epoch))


def random_case(size=13, classes=3, width=4, branches=1):
    rng = np.random.default_rng(size)
    draw = lambda *shape: rng.normal(size=shape).astype(np.float32)  # noqa: E731
    labels = rng.permutation(np.resize(np.arange(-2, classes), size))
    logits = draw(size, classes)
    z, points = draw(size, width), draw(classes, width)
    outputs = Outputs(z, logits, np.exp(logits), points, points, np.float32(0.7), branches)
    return outputs, labels


def value(loss, outputs, labels, epoch=0, **settings):
    return float(jax.jit(functools.partial(loss, **settings))(outputs, batch_of(labels, epoch)))


def mean_cross_entropy(logits, labels):
    return np.mean([-log_softmax(row)[y] for row, y in zip(logits, labels, strict=True) if y >= 0])


@pytest.mark.parametrize("size", [13, 32])
def test_triplet_against_a_loop(size):
    outputs, labels = random_case(size)
    distance = lambda i, j: np.linalg.norm(outputs.embedding[i] - outputs.embedding[j])  # noqa: E731
    terms = []
    for a, p in itertools.permutations(np.flatnonzero(labels >= 0), 2):
        if labels[a] == labels[p]:
            negatives = [
                distance(a, n) for n in range(size) if labels[n] not in (labels[a], -1, -2)
            ]
            chosen = min((d for d in negatives if d > distance(a, p)), default=max(negatives))
            terms.append(max(0, distance(a, p) - chosen + 0.5))
    assert value(losses.triplet, outputs, labels, margin=0.5) == pytest.approx(
        np.mean(terms), rel=1e-4
    )


@pytest.mark.parametrize("labels", [[0, 0, 0], [0, 0, -1], [0, 1, 2]])
def test_a_batch_without_a_triplet_has_no_loss(labels):
    assert value(losses.triplet, Outputs(np.eye(3)), labels, margin=1.0) == 0


def test_cross_entropy_and_center_against_loops():
    outputs, labels = random_case()
    entropy = mean_cross_entropy(outputs.logits, labels)
    pairs = zip(outputs.embedding, labels, strict=True)
    spread = np.mean([np.sum((z - outputs.prototypes[y]) ** 2) for z, y in pairs if y >= 0])
    assert value(losses.cross_entropy, outputs, labels) == pytest.approx(entropy)
    center = value(losses.center, outputs, labels, weight=0.2)
    assert center == pytest.approx(entropy + 0.1 * spread)


@pytest.mark.parametrize(
    ("settings", "weight"),
    [({"kl_weight": 0.0}, 0), ({}, 0.1), ({"kl_weight": 1.0, "anneal_epochs": 10.0}, 0.3)],
)
def test_evidential_against_a_loop(settings, weight):
    outputs, labels = random_case()
    terms = []
    for evidence, label in zip(outputs.evidence[labels >= 0], labels[labels >= 0], strict=True):
        belief, y = stats.dirichlet(evidence + 1), np.eye(3)[label]
        # The uniform Dirichlet's density is 2, so the KL divergence from it is -entropy - log 2.
        kl = -stats.dirichlet(y + (1 - y) * (evidence + 1)).entropy() - np.log(2)
        terms.append(np.sum((y - belief.mean()) ** 2 + belief.var()) + weight * kl)
    ours = value(losses.evidential, outputs, labels, epoch=2, **settings)
    assert ours == pytest.approx(np.mean(terms), rel=1e-4)


def test_objectosphere_by_hand():
    outputs = Outputs(np.array([[3.0, 4.0], [0.0, 2.0]]), np.log([[0.5, 0.5], [0.2, 0.8]]))
    known, background = np.log(2) + 0.1 * (7 - 5) ** 2, -np.log(0.2 * 0.8) / 2 + 0.1 * 4
    ours = value(losses.objectosphere, outputs, [0, -1], magnitude=7.0, weight=0.1)
    assert ours == pytest.approx((known + background) / 2)


def test_smooth_l1_by_hand():
    u = jnp.array([[0.3, -0.4], [1, -2]])
    np.testing.assert_allclose(smooth_l1(u), [0.125, 2.5])


def test_faem_opl_against_a_loop():
    outputs, labels = random_case(40, width=6, branches=2)
    (z_a, z_b), (p_a, p_b) = np.hsplit(outputs.embedding, 2), np.hsplit(outputs.prototypes, 2)
    smooth = lambda u: u @ u / 2 if np.abs(u).sum() < 1 else np.abs(u).sum() - 0.5  # noqa: E731
    known, background = np.flatnonzero(labels >= 0), np.flatnonzero(labels == -1)
    expected = 0.3 * np.mean([(a @ b) ** 2 for a, b in zip(p_a, p_b, strict=True)])
    for z, p in ((z_a, p_a), (z_b, p_b)):
        expected += mean_cross_entropy(z @ p.T, labels)
        expected += 0.5 * np.mean([smooth(z[i] - p[labels[i]]) for i in known])
        expected += 0.7 * np.mean([smooth(z[i] - p.mean(0)) for i in background])
    agreeing = [i for i in background if (p_a @ z_a[i]).argmax() == (p_b @ z_b[i]).argmax()]
    assert 0 < len(agreeing) < len(background)
    expected += 0.9 * np.mean([(p_a @ z_a[i]).max() for i in agreeing])
    names = ("feature_weight", "background_weight", "orthogonal_weight", "penalty_weight")
    weights = dict(zip(names, (0.5, 0.7, 0.3, 0.9), strict=True))
    assert value(losses.faem_opl, outputs, labels, **weights) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "logits", "overshoot"), [("arpl", [-1.5, 2.5], 1.25), ("akpf", [1.5, -2.5], 0.25)]
)
def test_arpl_and_akpf_by_hand(name, logits, overshoot):
    # e(z, P) is 0.5 and 2.5, and z.P is 2 and 0.
    params = {"prototypes": np.array([[1.0, 0.0], [0.0, 1.0]]), "radius": np.array(0.25)}
    outputs = losses.get(name).head(2).apply({"params": params}, jnp.array([[2.0, 0.0]]))
    np.testing.assert_allclose(outputs.logits, [logits])
    expected = -log_softmax(logits)[0] + 0.1 * overshoot
    assert value(losses.get(name).objective, outputs, [0]) == pytest.approx(expected)


def test_the_costs_of_generated_samples_by_hand():
    points, mask = jnp.array([[1.0, 0.0], [-1.0, 0.0]]), jnp.array([True])
    fake = Outputs(
        jnp.array([[0.0, 2.0]]), prototypes=points, reciprocals=points, radius=jnp.array(0.5)
    )
    assert confusing.arpl_certainty(fake, mask) == pytest.approx(0.5)
    kappa = (10 + 1 / 0.5) * np.log(3)
    assert confusing.akpf_intrusion(fake, mask, jnp.array(0)) == pytest.approx(kappa * 0.5 - 2)


@pytest.mark.parametrize("objective", sorted(OBJECTIVES, key=lambda f: f.__name__))
def test_degenerate_batches_have_finite_gradients(objective):
    outputs, _ = random_case(6, classes=6, branches=2)
    zeros = jax.tree.map(np.zeros_like, outputs)
    gradient = jax.jit(jax.value_and_grad(objective))
    for given in (outputs, zeros):
        for labels in ([0] * 6, range(6), [0, 0, 0, 1, 1, 1], [-1] * 6, [-2] * 6):
            leaves = jax.tree.leaves(gradient(given, batch_of(list(labels))))
            assert all(np.isfinite(leaf).all() for leaf in leaves), labels
    _, padded = gradient(outputs, batch_of([0, 0, 1, 1, -2, -2]))
    assert not padded.embedding[4:].any() and not padded.logits[4:].any()


@pytest.mark.parametrize("pulled", [True, False])
def test_pulled_prototypes_merge_where_an_untrained_encoder_puts_every_class(pulled):
    z, batch = jnp.full((3, 128), 0.5), batch_of([0, 1, 2])

    def step(_, points):
        cost = lambda p: losses.faem_opl(Outputs(z, prototypes=p), batch, pull_prototypes=pulled)  # noqa: E731
        return points - 0.01 * jax.grad(cost)(points)

    points = jax.lax.fori_loop(0, 2000, step, jax.random.normal(jax.random.key(0), z.shape))
    assert np.allclose(points, 0.5, atol=0.05) if pulled else points.std(0).mean() > 0.5
