"""From a member of `training.fit` to a pipeline and a recogniser, with no config and no run."""

import dataclasses

import jax
import numpy as np
import pytest
import worn

import emgjax
from emgjax import encoders, losses, protocols, recognition, scoring, signal, training
from emgjax.scoring._names import SHIPPED

DATA = worn.dataset(turns=())
INPUTS, WINDOWS = signal.prepare(DATA, "mav")
MODELS = {
    "lda": training.Direct("lda"),
    "network": training.Network(
        encoders.MLP((16,), 8), "triplet", optimiser_settings={"learning_rate": 0.01}
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def member(request):
    folds, schedule = protocols.holdout(WINDOWS), training.Schedule(64, 15, patience=None)
    return training.fit(MODELS[request.param], INPUTS, WINDOWS, folds, schedule)[0]


@pytest.fixture(scope="module")
def pipeline(member):
    return recognition.calibrate(member, DATA, "nearest_centroid", inputs="mav")


def accuracy(pipeline, member, turn=0):
    samples, labels = worn.trial(9, turn)
    out = recognition.replay(pipeline, samples)
    return np.mean(np.array(member.task.classes)[out.likeliest] == labels[9::10])


def test_a_calibrated_member_decides_as_the_librarys_parts_do(member, pipeline):
    state, held_out = scoring.calibrate("nearest_centroid", *member.calibration())
    blocks = member.held_out_blocks()
    thresholds = scoring.fit_thresholds(held_out, 5, blocks=blocks)
    np.testing.assert_allclose(pipeline.thresholds, thresholds, atol=1e-4)
    np.testing.assert_allclose(pipeline.scorer_state["centroids"], state["centroids"], atol=1e-4)
    assert accuracy(pipeline, member) > 0.85
    reasons = {recognition.REASONS[n] for n in recognition.replay(pipeline, worn.troubled()).reason}
    assert pipeline.guard and "saturated" in reasons


def test_adapting_undoes_a_turn_and_always_starts_from_the_trained_model(member, pipeline):
    adapted = recognition.adapt(pipeline, worn.trial(8, 3)[0])
    assert round(adapted.turn.electrodes) == 3 and pipeline.turn.electrodes == 0
    assert accuracy(adapted, member, 3) > 0.85 > accuracy(pipeline, member, 3)
    directly, again = (recognition.adapt(p, worn.trial(7, 1)[0]) for p in (pipeline, adapted))
    np.testing.assert_allclose(again.thresholds, directly.thresholds, atol=1e-4)


def test_enrolling_adds_a_class_and_adjusting_moves_the_thresholds(pipeline):
    levels = 14, 3, 14, 3, 14, 3, 14, 3
    enrolled = recognition.enrol(pipeline, {5: worn.held(levels, 1)})
    assert np.mean(recognition.replay(enrolled, worn.held(levels, 2)).likeliest[3:] == 5) > 0.9
    strict = recognition.adjust(pipeline, {"target": 0.5}, rule="latch")
    assert (strict.thresholds > pipeline.thresholds).all() and "latch" in repr(strict)


def test_a_recogniser_from_a_pipeline_pushes_adapts_and_saves(member, pipeline, tmp_path):
    tuned = recognition.adjust(pipeline, {"target": 0.8}, rule="accumulate")
    recogniser = emgjax.Recogniser.from_pipeline(tuned, gestures=member.task.classes)
    samples = worn.troubled()
    pushed = [decision.accepted for decision in recogniser.push(samples)]
    assert pushed == recognition.replay(tuned, samples).accepted[3:].tolist()
    adapted = recogniser.adapt(worn.trial(8, 2)[0])
    loaded = emgjax.Recogniser.load(adapted.save(tmp_path / "saved"))
    assert loaded.push(worn.troubled(2)) == adapted.push(worn.troubled(2))
    assert loaded.gestures == member.task.classes and loaded.turn == adapted.turn
    assert round(loaded.adapt(worn.trial(8, 1)[0]).turn.electrodes) == 1


def test_a_new_rule_does_not_keep_the_old_ones_target(pipeline):
    fixed = recognition.adjust(pipeline, {"rule": "fixed", "target": 0.3})
    again = recognition.adjust(fixed, {"rule": "acceptance"})
    np.testing.assert_array_equal(again.thresholds, pipeline.thresholds)


def test_a_saved_recogniser_records_its_scorers_settings(member, tmp_path):
    pipeline = recognition.calibrate(member, DATA.setup, "knn", {"neighbours": 3}, inputs="mav")
    folder = emgjax.Recogniser.from_pipeline(pipeline).save(tmp_path / "saved")
    assert '"scoring.knn.neighbours": 3' in (folder / "recogniser.json").read_text("utf-8")


def test_mistakes_are_named(member, pipeline):
    bare = recognition.calibrate(member, DATA.setup, "nearest_centroid", inputs="mav")
    mistakes = {
        "inputs that it was trained on": lambda: recognition.calibrate(member, DATA),
        "Say how with `threshold`": lambda: recognition.calibrate(member, DATA, thresholds=[1]),
        "one member": lambda: recognition.calibrate([member], DATA),
        "no `reference`": lambda: recognition.adapt(bare, worn.trial(8)[0]),
        "no gap before a new class": lambda: recognition.enrol(pipeline, {7: worn.trial(8)[0]}),
        "5 different gestures": lambda: emgjax.Recogniser.from_pipeline(pipeline, "aabcd"),
        "uncut held-out": lambda: recognition.adjust(pipeline, {"rule": "budget", "target": 5}),
    }
    for cause, mistake in mistakes.items():
        with pytest.raises(emgjax.UserError, match=cause):
            mistake()


def made_up(seed):
    rng, labels = np.random.default_rng(seed), np.arange(120) % 3
    embedding = (np.eye(3, 6)[labels] + 0.4 * rng.normal(size=(120, 6))).astype("f4")
    logits = 4 * embedding[:, :3]
    prototypes = np.eye(3, 6, dtype="f4")
    outputs = losses.Outputs(embedding, logits, np.exp(logits / 2), prototypes=prototypes)
    return scoring.Labelled(outputs, labels)


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_scorer_decides_under_jit_and_vmap_with_no_callback(name):
    settings = {"epochs": 2} if name == "autoencoder" else {}
    states = [scoring.calibrate(name, made_up(n), made_up(n + 2), settings)[0] for n in (0, 1)]
    outputs = [made_up(n).outputs for n in (4, 5)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *zip(states, outputs, strict=True))
    decide = jax.jit(jax.vmap(lambda state, outputs: scoring.decide(name, state, outputs)))
    assert "callback" not in decide.lower(*stacked).as_text()
    for state, own, classes, confidence in zip(states, outputs, *decide(*stacked), strict=True):
        expected = scoring.decide(name, state, own)
        np.testing.assert_array_equal(classes, expected[0])
        np.testing.assert_allclose(confidence, expected[1], atol=1e-4)


@pytest.mark.parametrize(
    "name", ["nearest_centroid", "mahalanobis", "lda_mahalanobis", "knn", "cosine"]
)
def test_a_fit_on_the_device_is_the_fit_on_the_host(member, name):
    fitted = recognition.calibrate(member, DATA.setup, name, inputs="mav").calibration.held_out
    expected = scoring.calibrate(name, *member.calibration())[1]
    np.testing.assert_array_equal(fitted.prediction, expected.prediction)
    np.testing.assert_allclose(fitted.confidence, expected.confidence, atol=2e-3)


@pytest.mark.parametrize("rule", ["vote", "accumulate", "latch"])
def test_a_long_replay_in_many_blocks_gives_what_one_block_does(pipeline, rule, monkeypatch):
    pipeline, samples = dataclasses.replace(pipeline, rule=rule), worn.troubled()
    whole = recognition.replay(pipeline, samples)  # Long enough for the compiled loop.
    monkeypatch.setattr("emgjax.recognition.stream.strides_per_block", lambda pipeline: 37)
    blocks = recognition.replay(pipeline, samples)
    for name in ("gesture", "accepted", "reason"):
        np.testing.assert_array_equal(getattr(blocks, name), getattr(whole, name))


@pytest.mark.parametrize("classes", [3, 6, 41])
def test_windows_without_evidence_have_an_inverse_entropy_of_exactly_zero(classes):
    outputs = losses.Outputs(np.zeros((2, 1)), np.full((2, classes), -np.log(classes)))
    for decide in (scoring.decide, jax.jit(scoring.decide, static_argnums=0)):
        assert not decide("entropy", {}, outputs)[1].any()
