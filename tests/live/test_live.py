"""The recogniser: it agrees with the run, rejects bad signal, and can be kept and changed."""

import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pytest
import toy

import emgjax
from emgjax.data.catalogue import open_dataset
from emgjax.data.options import DataOptions
from emgjax.recognition.stream import flat_run

SIGNAL, LABELS = toy.trial(2, 4)
NETWORK = toy.SMALL_CNN | {
    "protocol.name": "multi_subject",
    "train.subject_norm": True,
    "train.max_epochs": 6,
    "train.learning_rate": 0.03,
    "loss.name": "cross_entropy",
    "threshold.per_class": True,
}


def finished(folder, name, overrides, data):
    return emgjax.run(emgjax.get_config(name, overrides), folder, data=data, report=False)


@pytest.fixture(scope="module")
def lda_run(tmp_path_factory):
    scorers = {"scorers": ("distance_ratio", "mahalanobis")}
    return finished(tmp_path_factory.mktemp("lda"), "recommended", scorers, toy.dataset())


@pytest.fixture(scope="module")
def network_run(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("network"), "sdcnn", NETWORK, toy.dataset())


@pytest.fixture(scope="module")
def lda(lda_run):
    return emgjax.load(lda_run.workdir).recogniser(2)


@pytest.fixture(scope="module")
def network(network_run):
    return emgjax.load(network_run.workdir).recogniser(2)


def decisions(recogniser, signal=SIGNAL, size=10**6):
    recogniser.reset()
    chunks = (signal[at : at + size] for at in range(0, len(signal), size))
    return [decision for chunk in chunks for decision in recogniser.push(chunk)]


def accuracy(recogniser, signal=SIGNAL, labels=LABELS):
    """Over the windows that end in the second half of a gesture."""
    ends = {round(d.time * toy.RATE) - 1: d.gesture for d in decisions(recogniser, signal)}
    return np.mean([gesture == labels[end] for end, gesture in ends.items() if end % 500 >= 250])


def held(levels, seed):
    return np.random.default_rng(seed).normal(size=(1000, 4)) * levels


@pytest.mark.parametrize("kind", ["lda", "network"])
def test_any_chunks_give_the_stored_offline_decisions(kind, request):
    recogniser, run = request.getfixturevalue(kind), request.getfixturevalue(f"{kind}_run")
    offline = next(own for own in run.predictions() if own.subject == 2)
    whole = decisions(recogniser, size=1000)
    assert decisions(recogniser, size=1) == whole == decisions(recogniser, size=7)
    by_time = {decision.time: decision for decision in whole}
    _, gesture, confidence, accepted = zip(*(by_time[t] for t in offline.time), strict=True)
    assert list(gesture) == offline.prediction.tolist()
    np.testing.assert_allclose(confidence, offline.confidence, atol=1e-4)
    assert list(accepted) == offline.accepted.tolist() and 0 < np.mean(accepted) < 1
    assert list(recogniser.thresholds.values()) == offline.thresholds.tolist()


@pytest.mark.usefixtures("compiled_at_once")
def test_deciding_never_compiles(network_run, caplog):
    network = network_run.recogniser(2)
    with jax.log_compiles():
        decisions(network, size=33)
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records


def test_a_member_must_be_named_rightly(lda_run):
    for arguments, message in [
        ({}, "subjects 1, 2"),
        ({"subject": 3}, "Unknown subject"),
        ({"subject": 1, "fold": "x"}, "Valid: holdout"),
        ({"subject": 1, "seed": 4}, "Unknown seed"),
        ({"subject": 1, "scorer": "knn"}, "Unknown scorer"),
        ({"subject": 1, "vote": 0}, "vote"),
    ]:
        with pytest.raises(emgjax.UserError, match=message):
            lda_run.recogniser(**arguments)


@pytest.mark.parametrize("samples", [np.ones((9, 5)), np.ones(8), SIGNAL.T, [["a"] * 4]])
def test_wrong_channels_are_refused(lda, samples):
    with pytest.raises(emgjax.UserError, match=r"4 channels|real numbers"):
        lda.push(samples)


@pytest.fixture(scope="module")
def eager(lda):
    return lda.adjust(target=1.0, vote=5)


@pytest.mark.parametrize("fill", [np.nan, np.inf, 1e300, 0.0, 731.0])
def test_bad_signal_is_never_a_movement_and_the_stream_recovers(eager, fill):
    signal = np.concatenate([SIGNAL[500:1000]] * 3)
    signal[500:700] = fill
    found = decisions(eager, signal, size=7)
    assert found == decisions(eager, signal)
    end = np.array([decision.time for decision in found]) * toy.RATE
    touched = (end >= 500 + flat_run(eager.pipeline)) & (end - end[0] < 700)
    assert {d[1:] for d, bad in zip(found, touched, strict=True) if bad} == {(None, 0.0, False)}
    recovered = [d for d, at in zip(found, end, strict=True) if at > 700 + end[0] + 100]
    assert {d.gesture for d in recovered} == {"fist"} and any(d.accepted for d in recovered)


@pytest.mark.parametrize("name", ["ninapro_db1", "myo_readings"])
def test_real_signal_that_repeats_values_is_no_flat_line(lda, real_data, name):
    data = open_dataset(DataOptions(name=name, path=str(real_data / name)))
    changes = [np.diff(r.signal, axis=0).any(axis=1) for r in data.read(data.subjects[0])]
    longest = max(np.diff(np.flatnonzero(own)).max() for own in changes)
    pipeline = dataclasses.replace(lda.pipeline, setup=data.setup, window_ms=1000)
    assert 1 < longest < min(flat_run(pipeline), 0.15 * data.setup.rate)


def test_quiescent_windows_are_never_a_movement(tmp_path):
    overrides = {"protocol.drop_quiescent": True, "threshold.target": 1.0}
    recogniser = finished(tmp_path, "lda", overrides, toy.dataset((2,))).recogniser()
    assert {d.gesture for d in decisions(recogniser, SIGNAL[:500] / 2)} == {None}
    assert {d.gesture for d in decisions(recogniser, SIGNAL[500:1000])} == {"fist"}


def test_the_vote_takes_the_commonest_outcome(lda, eager):
    def outcomes(recogniser):
        return [d.gesture if d.accepted else None for d in decisions(recogniser)]

    single, voted = outcomes(eager.adjust(vote=1)), outcomes(eager)
    assert single != voted
    for at, winner in enumerate(voted):
        recent = single[max(at - 4, 0) : at + 1]
        assert recent.count(winner) == max(map(recent.count, recent))
    assert eager.thresholds["fist"] < lda.thresholds["fist"]
    with pytest.raises(emgjax.UserError, match="fraction"):
        lda.adjust(target=90)


def test_a_saved_recogniser_moves_and_damage_is_named(lda, eager, tmp_path):
    lda.save(tmp_path / "a")
    folder = eager.enrol(7, held((4, 0.5, 0.5, 4), 0)).save(tmp_path / "a").rename(tmp_path / "b")
    assert len(list(folder.iterdir())) == 2
    loaded = emgjax.Recogniser.load(folder)
    assert decisions(loaded) == decisions(eager.enrol(7, held((4, 0.5, 0.5, 4), 0)))
    assert loaded.gestures[-1] == 7
    with pytest.raises(emgjax.UserError, match="other files"):
        lda.save(tmp_path)
    next(folder.glob("*.npz")).write_bytes(b"cut short")
    with pytest.raises(emgjax.UserError, match="damaged"):
        emgjax.Recogniser.load(folder)
    (folder / "recogniser.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(emgjax.UserError, match="newer"):
        emgjax.Recogniser.load(folder)


def test_format_1_still_opens():
    """The fixture is `network`, trained on the simulated toy data, as format 1 saved it."""
    recogniser = emgjax.Recogniser.load(Path(__file__).parents[1] / "fixtures" / "recogniser_v1")
    assert accuracy(recogniser) > 0.8


def peak(windows, setup):
    return np.abs(windows).max(-1)


def test_own_parts_come_from_the_config(tmp_path):
    run = finished(tmp_path / "run", "lda", {"inputs.name": peak}, toy.dataset((2,)))
    folder = run.recogniser().save(tmp_path / "saved")
    with pytest.raises(emgjax.UserError, match="your own 'peak'"):
        emgjax.Recogniser.load(folder)
    assert accuracy(emgjax.Recogniser.load(folder, {"inputs.name": peak})) > 0.7


@pytest.mark.parametrize(
    ("kind", "scorer", "then"),
    [
        ("lda", "distance_ratio", "distance_ratio"),
        ("lda", "mahalanobis", "nearest_centroid"),
        ("network", "max_probability", "nearest_centroid"),
    ],
)
def test_an_enrolled_gesture_is_recognised(kind, scorer, then, request, monkeypatch):
    monkeypatch.setattr("logging.Logger.warning", lambda _, *words: said.append(words))
    said, levels = [], (5, 0.5, 0.5, 5)
    before = request.getfixturevalue(f"{kind}_run").recogniser(2, scorer=scorer)
    after = before.enrol("wave", held(levels, 0))
    assert (after.scorer, bool(said)) == (then, scorer != then) and "wave" not in before.gestures
    found = decisions(after, held(levels, 1))
    assert np.mean([d.gesture == "wave" and d.accepted for d in found]) > 0.6
    assert accuracy(after) > 0.8


def test_recalibrating_follows_a_turned_armband(lda):
    example, labels = toy.trial(2, 1)
    turned = lda.recalibrate({g: np.roll(example[labels == g], 1, 1) for g in toy.GESTURES})
    signal = np.roll(SIGNAL, 1, 1)
    assert accuracy(lda, signal) < 0.6 and accuracy(turned, signal) > 0.85


def test_few_shot_mistakes_are_refused(lda):
    for change, message in [
        (lambda: lda.enrol("fist", SIGNAL), "known already"),
        (lambda: lda.enrol("wave", np.zeros((999, 4))), "gives 0 windows"),
        (lambda: lda.recalibrate({"fits": SIGNAL}), "Did you mean 'fist'"),
    ]:
        with pytest.raises(emgjax.UserError, match=message):
            change()


@pytest.mark.parametrize("kind", ["lda", "network"])
def test_the_export_computes_what_the_run_did(kind, request):
    recogniser, run = request.getfixturevalue(kind), request.getfixturevalue(f"{kind}_run")
    offline = next(own for own in run.predictions() if own.subject == 2)
    rows = np.searchsorted([d.time for d in decisions(recogniser)], offline.time)
    exported = jax.export.deserialize(recogniser.export().serialize())
    outputs = exported.call(recogniser.inputs(SIGNAL)[rows])
    np.testing.assert_allclose(outputs["embedding"], offline.output("embedding"), atol=1e-3)
    assert exported.call(recogniser.inputs(SIGNAL)[:3])["logits"].shape == (3, 5)


def test_refit_uses_every_window_and_leaves_the_run_alone(lda_run, lda):
    def files():
        return {p: p.read_bytes() for p in lda_run.workdir.rglob("*") if p.is_file()}

    before, refitted = files(), lda_run.recogniser(2, refit=True)
    assert files() == before
    seen, seen_now = (r.variables["params"]["counts"].sum() for r in (lda, refitted))
    assert seen_now == seen * 4 / 3


def test_refit_needs_few_repetitions(lda_run, network_run):
    newcomer = emgjax.load(lda_run.workdir, data=toy.dataset((3,), 1)).recogniser(refit=True)
    assert accuracy(newcomer, toy.trial(3, 2)[0]) > 0.8
    twice = emgjax.load(network_run.workdir, data=toy.dataset(repetitions=2))
    assert accuracy(twice.recogniser(2, refit=True)) > 0.5
    once = emgjax.load(network_run.workdir, data=toy.dataset(repetitions=1))
    with pytest.raises(emgjax.UserError, match="needs a second"):
        once.recogniser(2, refit=True)
