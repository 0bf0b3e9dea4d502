"""Each method of interpretation finds what was planted for it."""

import itertools

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from emgjax import encoders, training
from emgjax.interpret import probes
from emgjax.interpret.explained import Explained, Maps
from emgjax.interpret.features import Family, handcrafted
from emgjax.interpret.findings import findings
from emgjax.interpret.gradcam import class_scores, guided_grad_cam, guided_rectify
from emgjax.interpret.mapper import feature_points, mapper
from emgjax.losses import Outputs


def model_of(encoder, settings, loss, shape):
    model = training.Network(encoders.get(encoder)(**settings), loss, classes=2)
    start = jax.jit(lambda key: training.init(model, key, jnp.zeros((1, *shape))).variables)
    normaliser = {"shift": np.zeros(shape, np.float32), "gain": np.ones(shape, np.float32)}
    return model, start(jax.random.key(0)) | {"normaliser": normaliser}


def fitted(model, variables, x, labels):
    optimiser = optax.adam(0.02)

    def loss(params):
        logits = model.apply(variables | {"params": params}, x).logits
        return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

    def step(state, _):
        updates, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return (optax.apply_updates(state[0], updates), moments), None

    state = variables["params"], optimiser.init(variables["params"])
    return variables | {"params": jax.lax.scan(step, state, length=40)[0][0]}


@pytest.mark.parametrize(
    ("encoder", "settings", "shape", "planted"),
    [
        ("temporal_cnn", {"maps": (6,), "first_kernel": 3}, (2, 3, 24), (1, 0)),
        ("grid_cnn", {"maps": (6, 6), "kernels": (3, 1)}, (5, 3, 1), (3, 0)),
    ],
)
def test_grad_cam_finds_the_informative_electrode(encoder, settings, shape, planted):
    labels = np.arange(192) % 2
    x = np.random.default_rng(0).normal(size=(192, *shape)).astype(np.float32)
    burst = np.s_[labels == 1, *planted, shape[2] // 2 :]
    x[burst] = 4 * x[burst] if shape[2] > 1 else x[burst] + 4
    model, variables = model_of(encoder, settings, "cross_entropy", shape)
    variables = fitted(model, variables, x[:128], labels[:128])
    unseen = x[128:][labels[128:] == 1]

    found = guided_grad_cam(model, variables, unseen, np.ones(32, int), 0, None)
    importance = np.asarray(found.importance).mean(0)
    by_electrode = importance.sum(-1)
    assert by_electrode[planted] > 2 * np.sort(by_electrode, axis=None)[-2]
    # The coarse map alone can be out by the kernel's reach.
    peak = np.unravel_index(np.asarray(found.cam).mean((0, 3)).argmax(), shape[:2])
    assert abs(np.subtract(peak, planted)).max() <= (encoder == "grid_cnn")
    if shape[2] > 1:
        assert importance[planted][12:].sum() > 1.5 * importance[planted][:12].sum()


def test_grad_cam_adds_up_both_branches():
    model, variables = model_of("spectrum_cnn", {"maps": (4,)}, "faem_opl", (1, 3, 8))
    x = np.random.default_rng(0).normal(size=(8, 1, 3, 8)).astype(np.float32)
    points = abs(variables["params"]["head"]["prototypes"])

    def cam(keep):
        head = {"prototypes": points * np.repeat(keep, points.shape[1] // 2)}
        changed = variables | {"params": variables["params"] | {"head": head}}
        return guided_grad_cam(model, changed, x, np.zeros(8, int), 0, None).cam

    first, second = cam([1, 0]), cam([0, 1])
    assert first.any() and second.any()
    np.testing.assert_allclose(cam([1, 1]), first + second, rtol=1e-5, atol=1e-7)


def test_the_papers_formula_has_one_weight_for_a_whole_map():
    settings = {"maps": (4,), "first_kernel": 8}
    model, variables = model_of("temporal_cnn", settings, "cross_entropy", (1, 3, 8))
    x = np.random.default_rng(0).normal(size=(16, 1, 3, 8)).astype(np.float32)
    found = guided_grad_cam(model, variables, x, np.ones(16, int), 0, None)

    # The one block is the embedding, so the logit's gradient on it is the linear head's column.
    maps = np.reshape(model.apply(variables, x).embedding, (16, 3, 4))
    (kernel,) = (leaf for leaf in jax.tree.leaves(variables["params"]["head"]) if leaf.ndim == 2)
    weights = np.reshape(kernel[:, 1], (3, 4))
    for cam, own in ((found.paper_cam, weights.mean(0)), (found.cam, weights)):
        assert cam.any()
        np.testing.assert_allclose(cam[:, 0, :, 0], np.maximum((maps * own).sum(-1), 0), atol=1e-6)


def test_findings_by_hand():
    def explained(*windows):
        importance = np.array(windows, float)[:, None, :, None]
        return Explained(importance, importance)

    real = {0: explained([8, 0, 0]), 1: explained([3, 1, 0], [1, 3, 0], [0, 0, 0])}
    noise = {0: explained([0, 0, 0]), 1: explained([0, 1, 0])}
    activity = {0: np.array([[9, 1, 1]]), 1: np.array([[9, 1, 1], [1, 1, 9], [9, 1, 1]])}
    found = findings(Maps(real, noise, activity), rest=0)
    assert found == pytest.approx((1 / 4, 1 / 2, 0.5 / 4, (0.75 + 0) / 2, 1 / 2, 1 / 3))
    assert findings(Maps(real, noise, activity), None).most_active_first == pytest.approx(2 / 3)

    blank = {0: explained([0, 0, 0])}
    undefined = findings(Maps(blank, blank, {0: activity[0]}), None)
    assert np.isnan([undefined.noise_over_real, undefined.most_active_share]).all()
    off_the_grid = {0: explained([1])}
    assert np.isnan(findings(Maps(off_the_grid, blank, {0: activity[0]}), None).most_active_share)


def test_guided_backpropagation_passes_positive_gradients_through_active_units():
    y, back = jax.vjp(lambda x: guided_rectify(x, 0.5), jnp.array([2.0, 2, -2, -2]))
    assert y.tolist() == [2, 2, -1, -1]
    assert back(jnp.array([3.0, -3, 3, -3]))[0].tolist() == [3, 0, 0, 0]


def test_without_logits_the_score_is_relative_nearness():
    z, centroids = np.random.default_rng(0).normal(size=(2, 5, 3))
    squared = np.square(z[:, None] - centroids).sum(-1)
    offset = class_scores(Outputs(z), centroids) - (squared.mean(1, keepdims=True) - squared) / 2
    np.testing.assert_allclose(offset.std(0), 0, atol=1e-12)


def loops(graph):
    """The first Betti number, with every triangle filled in."""
    edges = {edge: index for index, edge in enumerate(tuple(sorted(e)) for e in graph.edges)}
    triangles = [sorted(triangle) for triangle in nx.simple_cycles(graph, 3)]
    boundary = np.zeros((len(triangles), len(edges)))
    for row, triangle in zip(boundary, triangles, strict=True):
        row[[edges[side] for side in itertools.combinations(triangle, 2)]] = 1, -1, 1
    cycles = len(edges) - len(graph) + nx.number_connected_components(graph)
    return cycles - np.linalg.matrix_rank(boundary.T @ boundary, hermitian=True)


@pytest.mark.parametrize(("turn", "expected"), [(1, 1), (0.75, 0)])
def test_mapper_finds_the_loop_in_a_circle_and_none_in_an_arc(turn, expected):
    rng, angle = np.random.default_rng(0), np.linspace(0, 2 * np.pi * turn, 120, endpoint=False)
    plane = np.linalg.qr(rng.normal(size=(20, 2)))[0].T
    graph = mapper(np.c_[np.cos(angle), np.sin(angle)] @ plane + rng.normal(0, 0.003, (120, 20)))
    assert graph.graph["components"] == 2
    assert nx.is_connected(graph)
    assert loops(graph) == expected


def test_mapper_loses_none_of_a_few_points_on_a_line():
    graph = mapper(np.outer([0, 1, 2, 9], [1.0, 2, 3]))
    assert {point for _, members in graph.nodes("members") for point in members} == {0, 1, 2, 3}


def test_mapper_sees_features_without_their_units_or_their_test_windows():
    values = np.random.default_rng(0).normal(size=(30, 3, 1)) * [1, 1e-9, 0] + [0, 0, 7]
    values[20:, :, 2] = 8
    points = feature_points([Family("F", ("a", "b", "c"), values)], np.arange(30) < 20)
    assert points.shape == (3, 60)
    np.testing.assert_allclose(points[0], points[1])
    assert not points[2].any()


@pytest.mark.parametrize("by_electrode", [True, False])
def test_probes_recover_a_linear_target_and_no_other(by_electrode):
    rng, train = np.random.default_rng(0), np.arange(600) < 400
    values, noise = rng.normal(size=(600, 3, 5)), rng.normal(size=(600, 3))
    linear, levels = values @ [1, -2, 0, 0, 2], np.array([0, 50, 100])
    flipped = np.where(train[:, None], linear, -linear)
    targets = [1e6 * linear, linear + 3 * noise, noise + levels, flipped, np.ones((600, 3))]
    block = Family("B1", tuple("abcde"), values, by_electrode)
    error = probes.probe_error(block, np.stack(targets, -1), train, ~train, np.arange(400) < 200)
    np.testing.assert_allclose(error, [0, 0.5, 1, 4, np.nan], atol=0.07)
    assert error[0] < 1e-6


def test_probes_are_not_misled_by_near_copies_of_windows():
    rng, train = np.random.default_rng(0), np.arange(240) < 160
    values, targets = (np.repeat(rng.normal(size=(60, 1, n)), 4, axis=0) for n in (40, 3))
    block = Family("B1", ("map",) * 40, values)
    assert probes.probe_error(block, targets, train, ~train, np.arange(160) < 80).max() < 1.5


def test_probe_targets_are_in_the_order_of_their_names():
    signal = np.random.default_rng(0).normal(1, 2, (12, 2, 64))
    targets = probes.probe_targets(handcrafted(signal, 1000), np.arange(12) < 8)
    assert targets.shape == (12, 2, 15)
    expected = abs(signal).mean(-1), np.sqrt(np.square(signal).mean(-1)), signal.std(-1)
    np.testing.assert_allclose(targets[..., :3], np.stack(expected, -1), rtol=1e-5)


def lda_confusion(values, labels, train):
    return probes.confusion(probes.lda_decisions(values, labels, train), labels, train)


def test_lda_agrees_with_scikit_learn_and_fits_only_training_windows():
    rng, labels, train = np.random.default_rng(0), np.arange(1800) % 3, np.arange(1800) < 1500
    x = (rng.normal(size=(1800, 4)) + 1.5 * np.eye(4)[labels]) @ (np.eye(4) + 0.5)
    expected = np.zeros((3, 3))
    decided = LinearDiscriminantAnalysis().fit(x[train], labels[train]).predict(x[~train])
    np.add.at(expected, (labels[~train], decided), 1)
    counts = lda_confusion(x * [1e-6, 1, 1, 1e6], labels, train)
    np.testing.assert_allclose(counts, expected, atol=2)
    relabelled = np.where(train, labels, (labels + 1) % 3)
    np.testing.assert_array_equal(lda_confusion(x, relabelled, train), np.roll(counts, 1, 0))


def test_lda_on_a_dead_map_is_at_chance():
    counts = lda_confusion(np.zeros((40, 3)), np.arange(40) % 2, np.arange(40) < 20)
    assert probes.accuracy(counts) == 0.5
