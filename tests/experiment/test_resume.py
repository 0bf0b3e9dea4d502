"""Run folders: going on, growing, being refused, being moved, and surviving damage."""

import errno
import os
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import flax.linen as nn
import numpy as np
import pytest
import toy

import emgjax
from emgjax.experiment.folder import checkpoints
from emgjax.experiment.folder.lock import claim
from emgjax.experiment.folder.reader import RunFolder
from emgjax.training._place import Place

pytestmark = pytest.mark.usefixtures("no_report")


def config(overrides=()):
    small = {"protocol.name": "holdout", "train.max_epochs": 5, "compute.checkpoint_seconds": 0}
    return emgjax.get_config("sdcnn", toy.SMALL_CNN | small | dict(overrides))


def results(run):
    return (run.workdir / "results.csv").read_text()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    settings = config({"compute.checkpoint_seconds": 60})
    return emgjax.run(settings, tmp_path_factory.mktemp("run"), data=toy.dataset(), report=False)


@pytest.fixture
def copy(undisturbed, tmp_path):
    return Path(shutil.copytree(undisturbed.workdir, tmp_path / "copy"))


@pytest.fixture
def epochs(monkeypatch):
    """Collects the number of each epoch that is trained. Set `on` to act after one."""

    class Epochs(list):
        on = staticmethod(lambda epoch: None)

    seen, note = Epochs(), Place.note

    def noting(*arguments):
        news = note(*arguments)
        seen.append(news.epoch)
        seen.on(news.epoch)
        return news

    monkeypatch.setattr(Place, "note", noting)
    return seen


def damage(checkpoint):
    for file in checkpoint.glob("**/d/*"):
        file.write_bytes(bytes(file.stat().st_size))


def stacks(workdir, kind):
    return sorted(workdir.glob(f"checkpoints/{kind}-*"))


def interrupt(workdir, epochs, number):
    """Sends the signal during the third epoch."""
    epochs.on = lambda epoch: epoch == 3 and epochs.count(3) == 1 and os.kill(os.getpid(), number)
    # A shell starts background jobs with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        emgjax.run(config(), workdir, data=toy.dataset())
    signal.signal(signal.SIGINT, inherited)
    epochs.on = lambda epoch: None


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_at_a_checkpoint_and_nothing_is_trained_twice(
    number, undisturbed, epochs, tmp_path
):
    interrupt(tmp_path, epochs, number)
    assert results(emgjax.run(config(), tmp_path, data=toy.dataset())) == results(undisturbed)
    assert len(epochs) == 2 * 5 and not stacks(tmp_path, "unfinished")


def test_a_damaged_checkpoint_gives_way_to_the_one_before(
    undisturbed, epochs, tmp_path, caplog, monkeypatch
):
    def at_once(write, *_):
        """Each epoch's two members are written before the next epoch's come."""
        waiting = []

        def put(entry, size):
            waiting.append(entry)
            if len(waiting) == 2:
                write([waiting.pop(0), waiting.pop(0)])

        return SimpleNamespace(put=put, close=lambda: write(waiting))

    monkeypatch.setattr(checkpoints, "InBatches", at_once)
    interrupt(tmp_path, epochs, signal.SIGINT)
    damage(stacks(tmp_path, "unfinished")[-1])
    assert results(emgjax.run(config(), tmp_path, data=toy.dataset())) == results(undisturbed)
    assert len(epochs) == 2 * 5 + 2 and "damaged" in caplog.text


@pytest.mark.parametrize("kind", [".npz", "final-*"])
def test_a_full_disk_is_reported_and_the_run_goes_on_later(
    kind, undisturbed, tmp_path, monkeypatch
):
    def full(file, **arrays):
        file.write(b"PK")
        no_room()

    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        if kind == ".npz":
            patch.setattr(np, "savez", full)
        else:
            patch.setattr("emgjax._common.files.write_durably", no_room)
        with pytest.raises(emgjax.UserError, match="No space left"):
            emgjax.run(config(), tmp_path, data=toy.dataset())
    assert not list(tmp_path.rglob(f"*{kind}"))
    assert results(emgjax.run(config(), tmp_path, data=toy.dataset())) == results(undisturbed)


def test_a_scorer_that_fails_behind_the_training_costs_none_of_it(epochs, tmp_path):
    def fragile(state, outputs):
        assert outputs.embedding.min() >= 0
        return outputs.embedding[:, :2].argmax(1), outputs.embedding.max(1)

    with pytest.raises(emgjax.UserError, match="fragile"):
        emgjax.run(config({"scorers": fragile, "compute.devices": 1}), tmp_path, data=toy.dataset())
    assert len(epochs) == 2 * 5 and len(RunFolder(tmp_path).trainings("sdcnn")) == 2


def test_adding_subjects_and_seeds_trains_only_what_is_new(undisturbed, epochs, tmp_path):
    emgjax.run(config({"data.subjects": 2}), tmp_path, data=toy.dataset())
    assert results(emgjax.run(config(), tmp_path, data=toy.dataset())) == results(undisturbed)
    assert len(epochs) == 2 * 5
    grown = emgjax.run(config({"seed": 1, "data.subjects": 1}), tmp_path, data=toy.dataset())
    assert [(p.subject, p.seed) for p in grown.predictions()] == [(1, 0), (1, 1), (2, 0)]
    assert len(epochs) == 3 * 5


def test_changed_settings_or_data_are_refused_by_name(copy, undisturbed):
    with pytest.raises(emgjax.UserError, match=r"loss.margin was 20.0 and is now 5.0"):
        emgjax.run(config({"loss.margin": 5}), copy, data=toy.dataset())
    with pytest.raises(emgjax.UserError, match="emgjax score"):
        emgjax.run(config({"threshold.target": 0.5}), copy, data=toy.dataset())
    with pytest.raises(emgjax.UserError, match="data of subject 1 has changed"):
        emgjax.run(config(), copy, data=toy.dataset(edit=lambda signal, *_: -signal))
    assert results(emgjax.load(copy)) == results(undisturbed)


def test_a_moved_run_is_scored_again_without_training(copy, epochs, monkeypatch):
    monkeypatch.chdir(copy.parent)
    run = emgjax.load("copy", data=toy.dataset())
    before = run.predictions()[0]
    run.score({"scorers": "knn", "threshold.target": 0.5})
    assert not epochs and set(run.results.scorer) == {"nearest_centroid", "knn"}
    assert run.predictions()[0].accepted.sum() < before.accepted.sum()
    with pytest.raises(emgjax.UserError, match="without training again"):
        run.score({"loss.margin": 1})


def test_methods_that_differ_only_in_scoring_share_a_training(epochs, tmp_path):
    sweep = {"sweep.variants": {"a": {}, "b": {"scorers": "cosine", "threshold.target": 0.8}}}
    run = emgjax.run(config(sweep), tmp_path, data=toy.dataset((1,)))
    assert len(epochs) == 5 and len(run.predictions("a")) == len(run.predictions("b")) == 1


def test_a_damaged_final_checkpoint_is_named_and_results_stay(copy):
    damage(stacks(copy, "final")[0])
    run = emgjax.load(copy, data=toy.dataset())
    with pytest.raises(emgjax.UserError, match=r"final-.* is missing or damaged"):
        run.score({"scorers": "knn"})
    assert len(run.predictions()) == 2


def test_a_layer_with_a_dot_in_its_name_is_stored_and_read(tmp_path):
    class Dotted(nn.Module):
        @nn.compact
        def __call__(self, x, mode):
            return nn.Dense(4, name="block.1")(nn.Dense(4, name="block")(x.reshape(len(x), -1)))

    settings = emgjax.get_config(None, {"encoder.name": Dotted, "train.max_epochs": 1})
    run = emgjax.run(settings, tmp_path, data=toy.dataset((1,)))
    recogniser = emgjax.Recogniser.load(run.recogniser().save(tmp_path / "saved"), settings)
    assert set(recogniser.variables["params"]["branch_0"]) == {"block", "block.1"}


def test_the_docs_recipe_reads_a_member_with_orbax_alone(copy, undisturbed, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/run-folder.md").read_text("utf-8")
    recipe = page.split("```python\n")[1].split("```")[0]
    recogniser, (signal_, _) = undisturbed.recogniser(2), toy.trial(2, 4)
    names = {"inputs": recogniser.inputs(signal_)}
    monkeypatch.chdir(copy)
    exec(recipe.replace("GridCNN()", "GridCNN((4, 4), (3, 3))").replace("runs/a", "."), names)
    applied = recogniser.model.apply(recogniser.variables, names["inputs"]).embedding
    for embedding in (names["embedding"], applied):
        np.testing.assert_allclose(embedding, recogniser.classify(signal_).embedding, atol=1e-4)


def test_shards_run_side_by_side_and_gather_into_the_same_results(undisturbed, epochs, tmp_path):
    with claim(tmp_path, (0, 2)) as registered:
        registered()
        emgjax.run(config(), tmp_path, data=toy.dataset(), shard=(1, 2))
        for clashing in (None, (0, 2), (0, 3)):
            with pytest.raises(emgjax.UserError, match="Another process"):
                emgjax.run(config(), tmp_path, data=toy.dataset(), shard=clashing)
    assert len(epochs) == 5
    emgjax.run(config(), tmp_path, data=toy.dataset(), shard=(0, 2))
    assert results(emgjax.run(config(), tmp_path, data=toy.dataset())) == results(undisturbed)
    assert len(epochs) == 2 * 5


def test_two_writers_cannot_share_a_run(tmp_path):
    with claim(tmp_path), pytest.raises(emgjax.UserError, match="Another process"):
        emgjax.run(config(), tmp_path, data=toy.dataset())


def test_a_newer_format_is_refused(copy):
    file = copy / "config.json"
    file.write_text(file.read_text().replace('"format_version": 6', '"format_version": 99'))
    with pytest.raises(emgjax.UserError, match="newer emgjax"):
        emgjax.load(copy)


def test_a_run_folder_of_format_1_opens_whole(tmp_path, monkeypatch):
    """The fixture is never made again: see tests/fixtures/README.md."""
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "run_v1", tmp_path / "run")
    run, (signal_, _) = emgjax.load(folder), toy.trial(1, 4)
    assert set(run.results.method) == set(run.methods) == {"sdcnn", "recommended"}
    for method in run.methods:
        (stored,) = run.predictions(method)
        decisions = run.recogniser(method=method).push(signal_)
        replayed = {round(d.time, 6): d.confidence for d in decisions}
        np.testing.assert_allclose(
            [replayed[t] for t in stored.time.round(6)], stored.confidence, atol=1e-3
        )
        exported = np.load(run.export(tmp_path / "out.npz", method)[0])
        assert exported["embedding"].shape[0] == len(stored.label)
    monkeypatch.undo()  # This one test draws the report.
    assert "simulated" in run.report().read_text()
    assert checkpoints.restore_final(run._folder, "sdcnn", "1.holdout.seed0")["batch_stats"]


def test_a_failed_rescoring_leaves_the_run_as_it_was(copy):
    def fragile(state, outputs):
        assert outputs.embedding.min() >= 0
        return outputs.embedding[:, :2].argmax(1), outputs.embedding.max(1)

    before = (copy / "config.json").read_bytes()
    for overrides in ({"scorers": "knn", "scoring.knn.neighbours": 0}, {"scorers": fragile}):
        with pytest.raises(emgjax.UserError, match=r"neighbours|fragile"):
            emgjax.load(copy, data=toy.dataset()).score(overrides)
    assert (copy / "config.json").read_bytes() == before


def test_a_bad_scorer_or_ensemble_is_refused_before_training(epochs, tmp_path):
    drawn = {"protocol.name": "open_set", "seed": (0, 1), "ensemble": True}
    for overrides in ({"scorers": "knn", "scoring.knn.neighbours": 0}, drawn):
        with pytest.raises(emgjax.UserError, match=r"neighbours|same folds"):
            emgjax.run(config(overrides), tmp_path, data=toy.dataset())
    assert not epochs


def test_a_stopped_run_has_what_its_recognisers_guard_needs(epochs, tmp_path):
    interrupt(tmp_path, epochs, signal.SIGINT)
    folder = RunFolder(tmp_path)
    assert all(folder.sample_file("sdcnn", name).exists() for name in toy.dataset().subjects)
