"""The pure step on a simulated ring: in NumPy, under JAX's transformations, and exported."""

import dataclasses
import subprocess
import sys

import jax
import numpy as np
import pytest
import worn

import emgjax
from emgjax import classifiers, recognition, scoring, signal, training
from emgjax._common import arrays

SIGNAL = worn.troubled(turn=2)
EXACT = ("gesture", "accepted", "reason", "channel", "dead", "moved")
WITHOUT_EMGJAX = """
import sys
import jax.export
import numpy as np

exported = jax.export.deserialize(bytearray(open("step", "rb").read()))
call, (state, chunk) = jax.jit(exported.call), exported.in_avals
state, outs = np.zeros(state.shape, np.float32), []
for samples in np.load("signal.npy").reshape(-1, *chunk.shape):
    state, out = call(state, samples)
    outs.append(out)
np.savez("out", **{name: [out[name] for out in outs] for name in outs[0]})
assert "emgjax" not in sys.modules
"""


@pytest.fixture(scope="module")
def recogniser(tmp_path_factory):
    run = worn.run(tmp_path_factory.mktemp("run"), turns=(2,))
    return run.recogniser().adapt(worn.trial(9, 2)[0])


@pytest.fixture(scope="module")
def replayed(recogniser):
    out = recognition.replay(recogniser.pipeline, SIGNAL)
    reasons = {recognition.REASONS[code] for code in out.reason}
    assert reasons >= {"gap", "flat", "saturated"} and out.dead.any() and out.accepted.mean() > 0.7
    return out


def assert_same(out, expected):
    for name in EXACT:
        np.testing.assert_array_equal(getattr(out, name), getattr(expected, name), name)
    np.testing.assert_allclose(out.confidence, expected.confidence, atol=1e-3)


def stepped(step, pipeline, samples):
    state, outs = recognition.start(pipeline), []
    for chunk in samples.reshape(-1, pipeline.stride, pipeline.channels):
        state, out = step(pipeline, state, chunk)
        outs.append(out)
    return jax.tree.map(lambda *rows: np.array(rows), *outs)


def from_parts(seed=0, scorer="distance_ratio", **fields):
    """Trained on amplitudes, with no config and no run."""
    setup = signal.Setup("ring", worn.RATE, (1, 8), prefiltered=True)
    samples, _ = worn.trial(seed)
    windows = samples.reshape(-1, 40, 8).transpose(0, 2, 1)
    lda = classifiers.fit_lda(signal.mav(windows)[..., 0], np.arange(len(windows)) // 15)
    parts = training.Direct("lda"), {"params": lda}, scorer, {}, np.full(5, 0.3)
    return recognition.Pipeline(setup, *parts, **{"inputs": "mav", "rest": 0} | fields)


@pytest.mark.parametrize("step", [recognition.step, jax.jit(recognition.step)], ids=["", "jit"])
def test_steps_give_what_a_replay_does(recogniser, replayed, step):
    assert_same(stepped(step, recogniser.pipeline, SIGNAL), replayed)


def test_a_compiled_replay_does_too_and_a_step_changes_no_argument(recogniser, replayed):
    pipeline, state = recogniser.pipeline, recognition.start(recogniser.pipeline)
    assert_same(jax.jit(recognition.replay)(pipeline, SIGNAL), replayed)
    recognition.step(pipeline, state, SIGNAL[:10])
    jax.tree.map(np.testing.assert_array_equal, state, recognition.start(pipeline))


@pytest.mark.parametrize(("window_ms", "first"), [(200, 3), (175, 3), (50, 0)])
def test_nothing_is_accepted_before_the_first_whole_window(window_ms, first):
    pipeline = from_parts(window_ms=window_ms)
    pipeline = dataclasses.replace(pipeline, thresholds=np.zeros(5))
    out = recognition.replay(pipeline, worn.trial(1)[0][600:700])
    assert out.accepted.tolist() == [False] * first + [True] * (10 - first)


def test_pipelines_from_library_parts_are_stacked_for_vmap():
    pipelines = [from_parts(seed, rule="accumulate") for seed in (0, 1)]
    signals = np.stack([worn.trial(seed)[0] for seed in (2, 3)])
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *pipelines)
    together = jax.jit(jax.vmap(recognition.replay))(stacked, signals)
    for n, pipeline in enumerate(pipelines):
        alone = recognition.replay(pipeline, signals[n])
        assert np.mean(alone.gesture == np.arange(300) // 60) > 0.85
        assert_same(jax.tree.map(lambda rows, n=n: rows[n], together), alone)


def test_offsets_of_raw_counts_cost_no_precision(recogniser):
    pipeline = dataclasses.replace(recogniser.pipeline, guarded=False)
    counts = (10 * worn.trial(7, 2)[0]).round()
    shifted = jax.jit(recognition.replay)(pipeline, counts + 30_000)
    assert_same(shifted, recognition.replay(pipeline, counts))


def test_the_export_decides_alike_in_a_process_without_emgjax(recogniser, replayed, tmp_path):
    (tmp_path / "step").write_bytes(recognition.export(recogniser.pipeline).serialize())
    np.save(tmp_path / "signal", SIGNAL)
    subprocess.run([sys.executable, "-c", WITHOUT_EMGJAX], cwd=tmp_path, check=True)
    assert_same(recognition.Output(**np.load(tmp_path / "out.npz")), replayed)


@pytest.mark.parametrize("config", ["recommended", "sdcnn"])
def test_other_shipped_recognisers_export_whole(config, tmp_path):
    small = {"encoder.maps": (4, 4), "encoder.kernels": (3, 3), "train.max_epochs": 1}
    run = worn.run(tmp_path, small if config == "sdcnn" else {}, config, turns=(0,))
    pipeline, samples = run.recogniser().pipeline, worn.troubled()[:2000]
    exported = recognition.export(pipeline)
    chunks = samples.reshape(-1, pipeline.stride, 8)
    _, out = jax.lax.scan(exported.call, np.zeros(exported.in_avals[0].shape, "f4"), chunks)
    assert_same(recognition.Output(**{"logits": None} | out), recognition.replay(pipeline, samples))


def margin(state, outputs):
    ranked = np.sort(np.asarray(outputs.logits), axis=1)
    return np.argmax(outputs.logits, axis=1), np.tanh(ranked[:, -1] - ranked[:, -2])


def amplitude(windows, setup):
    return np.asarray(windows).std(-1) * 0.8


def twice_running(state, window):
    seen = [*(state or []), window.gesture][-2:]
    return seen, window.gesture, window.confidence, seen == [window.gesture] * 2


@pytest.mark.parametrize(
    ("field", "part"), [("scorer", margin), ("inputs", amplitude), ("rule", twice_running)]
)
def test_a_numpy_part_works_under_jit_and_only_exporting_refuses_it(field, part):
    given = scoring.Scorer(part, bounded=True) if field == "scorer" else part
    pipeline, samples = from_parts(**{field: given}), worn.trial(2)[0]
    expected = recognition.replay(pipeline, samples)
    assert np.mean(expected.accepted & (expected.gesture == np.arange(300) // 60)) > 0.8
    assert_same(stepped(jax.jit(recognition.step), pipeline, samples), expected)
    with pytest.raises(emgjax.UserError, match=f"the {field} '{part.__name__}'"):
        recognition.export(pipeline)


def test_a_chunk_of_another_size_is_refused():
    pipeline = from_parts()
    for chunk, cause in ((SIGNAL[:9], "one stride, 10 samples"), (SIGNAL[:10, :3], "channels")):
        with pytest.raises(emgjax.UserError, match=cause):
            recognition.step(pipeline, recognition.start(pipeline), chunk)


def test_traced_sorting_and_solving_are_numpys():
    values = np.random.default_rng(0).normal(size=(6, 30)).astype(np.float32)
    np.testing.assert_array_equal(jax.jit(arrays.sort)(values), np.sort(values))
    matrix = values @ values.T
    np.testing.assert_allclose(matrix @ jax.jit(arrays.solve)(matrix, values), values, atol=1e-4)


def test_a_pipeline_refuses_no_stride_and_thresholds_of_another_length():
    with pytest.raises(emgjax.UserError, match="stride_ms must be above 0"):
        from_parts(stride_ms=0)
    for count in (3, 6):
        pipeline = dataclasses.replace(from_parts(), thresholds=np.full(count, 0.3))
        with pytest.raises(emgjax.UserError, match=f"has {count} values, but the model has 5"):
            recognition.replay(pipeline, worn.trial(1)[0])


def test_a_callback_names_the_cure_where_jax_has_no_cpu(monkeypatch):
    samples = jax.numpy.ones(3)
    monkeypatch.setattr(type(jax.config), "jax_platforms", "cuda")
    with pytest.raises(emgjax.UserError, match="JAX_PLATFORMS=cuda,cpu"):
        jax.make_jaxpr(lambda x: arrays.on_host(np.sort, [((3,), "f4")], x))(samples)
