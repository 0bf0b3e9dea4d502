"""Runs on later wearings of a simulated ring: what calibration may see, and what is reported."""

import re
import shutil
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
import toy
import worn

import emgjax
from emgjax import adaptation, decisions

KINDS = ("none", "unlabelled", "one_gesture", "labelled")
TINY = {"encoder.name": "mlp", "encoder.hidden": (16,), "encoder.embedding": 8}
QUICK = {"train.max_epochs": 15, "train.learning_rate": 0.03, "train.patience": None}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    variants = {kind: {"adapt.name": kind} for kind in KINDS}
    return worn.run(tmp_path_factory.mktemp("run"), {"sweep.variants": variants})


def metrics(run, method=None):
    table = run.results
    rows = table[(table.fold == "all") & (table.method == (method or table.method[0]))]
    return dict(zip(rows.metric, rows.value, strict=True))


def test_the_calibration_is_never_tested_whether_or_not_it_is_used(run):
    tested = [run.predictions(kind)[0] for kind in KINDS]
    assert all(set(own.repetition) == {2} and set(own.session) == {2, 3} for own in tested)
    assert len({own.time.tobytes() for own in tested}) == 1


@pytest.mark.parametrize("kind", KINDS[1:])
def test_each_session_has_its_turn_and_its_scores_before_and_after(run, kind):
    found, unadapted = metrics(run, kind), metrics(run, "none")
    for session, turn in ((2, 2), (3, -1)):
        at = f":session_{session}"
        assert found[f"turn_electrodes{at}"] == turn and found[f"turn_sureness{at}"] > 0.9
        assert found[f"unadapted_balanced_accuracy{at}"] == unadapted[f"balanced_accuracy{at}"]
        assert unadapted[f"balanced_accuracy{at}"] < 0.7 < 0.95 < found[f"balanced_accuracy{at}"]
        assert found[f"acceptance{at}"] > 0.7
    assert "+2.00 electrodes" in run.summary()


def test_validation_cannot_choose_between_kinds_of_adaptation_and_says_so(run):
    with pytest.raises(emgjax.UserError, match=r"cannot tell these apart.*'none'.*'unlabelled'"):
        run.recogniser(method="best")


def across_sessions(folder, overrides=()):
    config = emgjax.get_config("everyday", {"protocol.name": "cross_session"} | dict(overrides))
    return emgjax.run(config, folder, data=worn.dataset(turns=(2,)), report=False)


def test_everyday_sets_a_calibration_aside_by_default(tmp_path):
    run = across_sessions(tmp_path)
    assert set(run.predictions()[0].repetition) == {2} and "Adapting" in run.summary()


def test_a_run_without_a_calibration_stays_so_and_gets_no_verdict_on_adapting(tmp_path):
    for overrides in ({"protocol.calibration_repetitions": 0}, {}):
        run = across_sessions(tmp_path, overrides)
        assert set(run.predictions()[0].repetition) == {1, 2} and "Adapting" not in run.summary()
        assert "unadapted_balanced_accuracy" not in metrics(run)


def test_a_repetition_is_replayed_with_the_rest_round_it_and_no_training_sample(tmp_path):
    rest, order = worn.held(worn.GESTURES["rest"], 0, 400), ["fist", "open"] * 4
    parts = [p for n, g in enumerate(order) for p in (rest, worn.held(worn.GESTURES[g], n))]
    labels = np.concatenate([["rest"] * 400 + [g] * worn.HOLD for g in order])
    repetitions = np.repeat([1, 2, 3, 4], 10 * worn.RATE)
    recording = emgjax.recording_from_arrays(np.concatenate(parts), labels, repetitions=repetitions)
    data = emgjax.dataset_from_recordings([recording], rate=worn.RATE, rest="rest")
    settings = {"protocol.name": "loocv", "protocol.test_repetitions": 2}
    run = emgjax.run(emgjax.get_config("everyday", settings), tmp_path, data=data, report=False)
    (stretch,) = run.predictions()[0].replayed
    # The second repetition lasts from 10 to 20 s. Training windows lie up to 10 s, and from 20 s.
    assert 9 < stretch.time[0] - 0.2 <= 10 and 20 <= stretch.time[-1] < 21
    np.testing.assert_allclose(np.diff(stretch.time), 0.05)
    assert [cue for cue in stretch.cues if cue[0] > 10] == [(12, 15, "fist"), (17, 20, "open")]


def test_the_report_shows_each_session_before_and_after(tmp_path):
    page = worn.run(tmp_path).report().read_text("utf-8")
    figure = re.search(r'alt="sessions" src="[^,]*,([^"]*)"', page)[1]
    assert {"as trained", "adapted"} <= set(
        re.findall(r">([^<]+)</text>", b64decode(figure).decode())
    )
    assert "<td>+2.00</td>" in page and (tmp_path / "figures" / "by_session.pdf").exists()


@pytest.mark.parametrize(
    "relabel",
    [
        lambda labels: labels[::-1],
        lambda labels: np.random.default_rng(0).permutation(labels[::50]).repeat(50),
        lambda labels: np.full(len(labels), "rest"),
    ],
    ids=["reversed", "shuffled", "deleted"],
)
def test_unlabelled_adaptation_never_reads_the_calibrations_labels(run, relabel, tmp_path):
    def edit(signal, labels, session, repetition):
        return relabel(labels) if session > 1 and repetition == 1 else labels

    (expected,), (found,) = (
        run.predictions("unlabelled"),
        worn.run(tmp_path, edit=edit).predictions(),
    )
    for name in ("prediction", "confidence", "accepted"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("drift", [False, True])
def test_a_recogniser_that_adapts_decides_as_the_run_did(tmp_path, drift):
    run = worn.run(tmp_path, {"adapt.drift": drift}, turns=(2,))
    (offline,), recogniser = run.predictions(), run.recogniser().adapt(worn.trial(21, 2)[0])
    live = recogniser.classify(worn.trial(22, 2)[0])
    rows = np.searchsorted(live.time, offline.time - 1e-9)
    assert recogniser.turn == offline.turns[2]
    # A run is not given the windows that straddle two gestures, so the evidence differs after each.
    settled = offline.time * worn.RATE % worn.HOLD > worn.HOLD / 3
    assert live.prediction[rows][settled].tolist() == offline.prediction[settled].tolist()
    tolerance = 0.02 if drift else 1e-4
    np.testing.assert_allclose(
        live.confidence[rows][settled], offline.confidence[settled], atol=tolerance
    )


@pytest.mark.parametrize("loss", ["triplet", "cross_entropy"])
def test_the_turn_is_found_in_front_of_a_network(tmp_path, loss):
    overrides = TINY | QUICK | {"loss.name": loss, "adapt.name": "unlabelled"}
    found = metrics(worn.run(tmp_path, overrides, "sdcnn", turns=(2,)))
    assert found["unadapted_balanced_accuracy"] < 0.6 < 0.9 < found["balanced_accuracy"]


def test_others_are_lined_up_for_a_newcomer_whose_labels_play_no_part(tmp_path):
    def newcomer(name, aligned, **edit):
        protocol = {"name": "leave_subject_out", "test_subjects": 1, "calibration_repetitions": 1}
        config = emgjax.get_config("everyday", {"protocol": protocol})
        config.train.align_wearings = aligned
        data = worn.people((1, 0, 2, 4, -2), **edit)
        return emgjax.run(config, tmp_path / name, data=data, report=False)

    run = newcomer("aligned", True)
    assert metrics(newcomer("as worn", False))["accuracy"] < 0.9 < 0.98 < metrics(run)["accuracy"]
    live = run.recogniser().adapt(worn.trial(11, 1)[0])
    (expected,) = run.predictions()
    assert live.turn[:2] == expected.turns[1][:2]
    relabelled = newcomer("other", True, edit=lambda labels, s: labels[::-1] if s == 1 else labels)
    np.testing.assert_array_equal(relabelled.predictions()[0].confidence, expected.confidence)


def test_one_repetition_is_enough_to_cross_fit_but_not_for_a_network(tmp_path):
    assert metrics(worn.run(tmp_path / "a", trained=1))["balanced_accuracy"] > 0.9
    with pytest.raises(emgjax.UserError, match="repetition"):
        worn.run(tmp_path / "b", TINY, "sdcnn", trained=1)


def test_several_repetitions_may_validate(tmp_path):
    overrides = TINY | {"train.max_epochs": 1, "protocol.validation_repetitions": 2}
    (one,) = worn.run(tmp_path, overrides, "sdcnn", turns=(0,)).predictions()
    assert len(one.validation.label) == 2 * len(one.label)


@pytest.mark.usefixtures("no_report")
def test_a_finished_run_can_adapt_and_decide_otherwise_without_training(run, tmp_path):
    later = worn.run(tmp_path, {"adapt.name": "none", "decision.name": "vote"})
    later.score({"adapt.name": "labelled", "decision.name": "accumulate"})
    assert metrics(later) == pytest.approx(metrics(run, "labelled"), nan_ok=True)


def two_back(fitted, windows, labels):
    return adaptation.Adapted(adaptation.Turn(2.0), fitted.means)


def never(state, window):
    return decisions.threshold(state, window._replace(threshold=2.0))


def test_own_parts_are_used_and_the_folder_reads_without_their_code(tmp_path):
    worn.run(tmp_path, {"adapt.name": two_back, "decision.name": never})
    run = emgjax.load(tmp_path)
    found = metrics(run)
    assert found["balanced_accuracy:session_3"] < 0.7 < found["balanced_accuracy:session_2"]
    assert not run.predictions()[0].accepted.any()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"protocol.calibration_repetitions": 2}, "none to test"),
        ({"adapt.name": "one_gesture", "adapt.gesture": "fits"}, "mean 'fist'"),
        ({"adapt.drift": True, "scorers": ("knn",)}, "nearest_centroid"),
        ({"decision.name": "vote", "decision.voters": 0}, "voters"),
    ],
)
def test_mistakes_are_refused_before_training(tmp_path, overrides, message):
    with pytest.raises(emgjax.UserError, match=message):
        worn.run(tmp_path, overrides)
    assert not (tmp_path / "checkpoints").exists()


def test_a_run_folder_of_format_2_opens_whole_and_goes_on(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "run_v2", tmp_path / "run")
    stored = emgjax.load(folder)
    before, (predictions,) = metrics(stored), stored.predictions()
    assert stored.recogniser().adapt(worn.trial(21, 2)[0]).turn[:2] == predictions.turns[2][:2]
    after = metrics(worn.run(folder, {"signal.stride_ms": 200}, turns=(2,), trained=2))
    kept = {name: before[name] for name in before if not name.startswith(toy.CORRECTED_AFTER_0_2)}
    assert {name: after[name] for name in kept} == pytest.approx(kept, abs=1e-3, nan_ok=True)
    assert "wrong_seconds_per_minute" in after.keys() - before.keys()
