"""What a run offers: its ranking, its progress, and its models on new signal."""

import sys
from pathlib import Path

import flax.linen as nn
import numpy as np
import pytest
import toy

import emgjax
from emgjax import encoders, losses, protocols, scoring, signal
from emgjax.cli import main

SIGNAL = toy.trial(1, 4)[0].round(4)
SWEEP = {
    "poor": {"inputs.names": ("ZC",), "threshold.target": 0.5},
    "good": {"scorers": ("max_probability", "mahalanobis")},
}
NETWORK = {"encoder.hidden": (4,), "train.max_epochs": 3}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    config = emgjax.get_config("lda", {"sweep.variants": SWEEP})
    return emgjax.run(
        config, tmp_path_factory.mktemp("sweep"), data=toy.dataset((1,)), report=False
    )


@pytest.fixture
def new_file(tmp_path):
    np.savetxt(tmp_path / "new.csv", SIGNAL, delimiter=",")
    return str(tmp_path / "new.csv")


def test_the_ranking_is_of_validation_data_and_is_printed(sweep):
    ranking, (poor,) = sweep.ranking, sweep.predictions("poor")
    assert ranking["method"].tolist() == ["good", "good", "poor"]
    assert ranking["rank"].tolist() == [1, 2, 3]
    right = poor.validation.label == poor.validation.prediction
    assert ranking["validation_accuracy"].iloc[2] == pytest.approx(right.mean())
    assert (
        sweep.summary().split("ranking on validation data")[1].splitlines()[2].split()[1] == "good"
    )


def test_predict_and_export_say_which_variant_they_took(sweep, new_file, tmp_path, capsys, caplog):
    top = sweep.ranking.iloc[0]
    for command in (["predict", new_file], ["export", f"--out={tmp_path / 'out.npz'}"]):
        assert main([command[0], str(sweep.workdir), command[1]]) == 0
        assert "Using method 'poor'" in capsys.readouterr().err
        assert main([command[0], str(sweep.workdir), command[1], "--method=best"]) == 0
        assert f"method 'good' with scorer '{top.scorer}'" in capsys.readouterr().err
    (best,) = sweep.predictions("good", top.scorer)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npz")["confidence"], best.confidence)
    assert "poor" in repr(sweep.recogniser()) and "method='best'" in caplog.text


def test_methods_on_other_protocols_are_not_ranked_against_each_other(tmp_path):
    config = emgjax.get_config("lda", {"sweep.grid.protocol.name": ("holdout", "loocv")})
    run = emgjax.run(config, tmp_path, data=toy.dataset((1,)), report=False)
    assert run.ranking["rank"].tolist() == [1, 1]
    with pytest.raises(emgjax.UserError, match="same data and protocol"):
        run.recogniser(method="best")


def test_classifying_is_stateless_and_gives_the_runs_own_embeddings(sweep):
    recogniser, (stored,) = sweep.recogniser(method="good"), sweep.predictions("good")
    first = recogniser.push(SIGNAL[:333])
    found = recogniser.classify(SIGNAL)
    live = first + recogniser.push(SIGNAL[333:])
    assert [d.gesture for d in live] == found.prediction.tolist()
    assert [d.accepted for d in live] == found.accepted.tolist()
    # The very first sample is filtered to zero or to a rounding error, which can be a crossing.
    rows = np.searchsorted(found.time, stored.time)[1:]
    np.testing.assert_allclose(found.embedding[rows], stored.output("embeddings")[1:], atol=0.02)

    filtered = signal.Filter(signal.design_filters(toy.RATE))(SIGNAL.astype("f4"))
    cut = recogniser.classify(signal.sliding_windows(filtered, 76, 25), filtered=True)
    np.testing.assert_allclose(cut.logits[1:], found.logits[1:], rtol=1e-3, atol=1e-3)


def test_bad_windows_are_never_accepted(sweep):
    windows = signal.sliding_windows(SIGNAL, 76, 25)[:4].copy()
    windows[1, 2, 5], windows[2] = np.nan, 7.0
    found = sweep.recogniser(method="good").adjust(target=1.0).classify(windows)
    assert found.usable.tolist() == [True, False, False, True] and not found.accepted[1:3].any()


def test_export_embeds_a_new_recording(sweep, new_file, tmp_path, capsys):
    recogniser, out = sweep.recogniser(method="good"), tmp_path / "new.npz"
    saved = recogniser.save(tmp_path / "saved")
    for model in ([str(sweep.workdir), "--method=good"], [str(saved)]):
        assert main(["export", *model, new_file, f"--out={out}"]) == 0
        np.testing.assert_array_equal(
            np.load(out)["embedding"], recogniser.classify(SIGNAL).embedding
        )
    assert main(["export", str(saved), new_file, f"--out={new_file}"]) == 2
    assert main(["export", str(sweep.workdir), "--subject=1", f"--out={out}"]) == 2
    said = capsys.readouterr().err
    assert "would overwrite" in said and "--subject is for a new recording" in said


@pytest.mark.usefixtures("no_report")
def test_tensorboard_gets_each_members_losses_without_tensorflow(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    flags = [f"--config.{key}={value}" for key, value in (NETWORK | {"seed": (0, 1)}).items()]
    files, config = toy.write_csv_files(tmp_path / "data"), tmp_path / "plain.py"
    config.write_text("def get_config(): return {}")
    assert (
        main(
            ["run", f"--config={config}", *flags, *files, f"--workdir={tmp_path}", "--tensorboard"]
        )
        == 0
    )
    for history in emgjax.load(tmp_path)._folder.trainings("plain"):
        events = EventAccumulator(str(tmp_path / f"tensorboard/plain/1.holdout.seed{history.seed}"))
        scalars = events.Reload().Scalars("loss/validation")
        assert [(s.step, s.value) for s in scalars] == list(enumerate(history.validation_loss, 1))
    assert history.seed == 1 and "tensorflow" not in sys.modules


def test_near_misses_work_or_say_what_to_type(sweep, tmp_path, caplog):
    assert emgjax.get_config({"loss.name": "center"}).loss.name == "center"
    assert emgjax.get_config(emgjax.get_config("sdcnn"), {"seed": 3}).encoder.name == "grid_cnn"
    with pytest.raises(emgjax.UserError, match=r"dataset_from_recordings\(recordings, rate="):
        emgjax.run("lda", tmp_path, data=toy.dataset().read(1))
    with pytest.raises(emgjax.UserError, match="load_dataset"):
        emgjax.run("lda", tmp_path, data="my_data")
    (predictions,) = sweep.predictions("good")
    assert predictions.output("branch_prediction") is None and not caplog.text
    assert predictions.output("centroid") is None and "mean 'centroids'" in caplog.text


def test_imported_parts_in_a_config_are_the_shipped_ones(tmp_path):
    parts = {"encoder.name": encoders.MLP, "loss.name": losses.center, "scorers": scoring.knn}
    parts |= {"inputs.name": signal.spectrum, "protocol.name": protocols.holdout}
    emgjax.run(parts | NETWORK, tmp_path, data=toy.dataset((1,)), report=False)
    run = emgjax.load(tmp_path)
    assert run.methods["center"]["encoder.name"] == "mlp" and run.recogniser().scorer == "knn"


def test_a_protocol_of_ones_own_is_checked(tmp_path):
    def mine(windows, *, last=4):
        return [protocols.Fold("mine", *(windows.repetition == r for r in (1, 2, last)))]

    config = emgjax.get_config("lda", {"protocol.name": mine})
    (predictions,) = emgjax.run(
        config, tmp_path, data=toy.dataset((1,)), report=False
    ).predictions()
    assert set(predictions.repetition) == {4}
    with pytest.raises(emgjax.UserError, match="also learns from"):
        emgjax.run(
            emgjax.get_config(config, {"protocol.last": 1}), tmp_path, data=toy.dataset((1,))
        )


def test_only_the_users_own_mistake_is_blamed_on_their_part(tmp_path, monkeypatch):
    def mine(outputs, batch):
        return outputs.logits.meen()

    def refusal(overrides):
        with pytest.raises(emgjax.UserError) as caught:
            emgjax.run(NETWORK | overrides, tmp_path, data=toy.dataset((1,)))
        return str(caught.value)

    assert f"failed at {Path(__file__)}" in refusal({"loss.name": mine})
    assert "outside your code" in refusal({"encoder.hidden": (-1,)})

    def removed(*arguments, **keywords):
        raise AttributeError("a function was removed from JAX")

    monkeypatch.setattr(nn.Module, "init", removed)
    said = refusal({"loss.name": mine})
    assert "do not work together" in said and "pip install" in said and "mine" not in said


@pytest.mark.usefixtures("empty_figures")
def test_variants_are_ranked_on_the_subjects_that_all_have(tmp_path):
    def ranked(subjects, *names):
        variants = {name: {"loss.shrinkage": 0.15 + n / 1e9} for name, n in names}
        config = emgjax.get_config("recommended", {"protocol.name": "holdout"})
        config.sweep.variants = variants
        run = emgjax.run(config, tmp_path, data=toy.dataset(subjects), report=False)
        return run.ranking.set_index("method").validation_accuracy, run.summary()

    alone = ranked((1,), ("early", 0))[0]
    assert ranked((1, 2), ("early", 0))[0].early != alone.early
    both, summary = ranked((1,), ("early", 0), ("late", 1))
    assert both.early == both.late == alone.early and "tie exactly" in summary
    page = emgjax.load(tmp_path).report().read_text("utf-8")
    table = page.partition("Variants are ranked")[2].partition("</table>")[0]
    assert table.count(f">{alone.early:.3f}<") == 2
