"""A file that cannot be read is not a damaged file."""

import contextlib
import errno
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import orbax.checkpoint as ocp
import pytest
import toy
from flax import serialization

import emgjax
from emgjax.cli import main
from emgjax.experiment.folder import checkpoints
from emgjax.experiment.folder.arrays import read_arrays
from emgjax.experiment.folder.reader import RunFolder
from emgjax.training import History

FIXTURES = Path(__file__).parents[1] / "fixtures"
STALE = OSError(errno.ESTALE, "Stale file handle")
TASK = SimpleNamespace(method="m", name="one")
LEAF = np.random.default_rng(0).random(5000)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("emgjax._common.files.RETRY_SECONDS", (0, 0))


@pytest.fixture
def saved(tmp_path, request):
    """Two checkpoints. Returns a function that gives the epoch that training would resume from.

    They are Orbax's folders, as in formats 1 and 2, unless the test asks for "today".
    """
    store = checkpoints.InRunFolder(SimpleNamespace(checkpoint=lambda *_: tmp_path), 0)
    for epochs in (1, 2):
        store.save(TASK, [LEAF], History(train_loss=[0.0] * epochs))
    for file in list(tmp_path.iterdir()) if getattr(request, "param", "") != "today" else ():
        arrays = serialization.msgpack_restore(file.read_bytes())
        ocp.PyTreeCheckpointer().save(file.with_suffix(""), arrays)
        file.unlink()
    return lambda shape=LEAF.shape: store.restore(TASK, [shape])[1].epochs


def failing(monkeypatch, owner, name, error, times):
    real, left = getattr(owner, name), [times]

    def flaky(*arguments, **keywords):
        left[0] -= 1
        if left[0] >= 0:
            raise error
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, name, flaky)


@contextlib.contextmanager
def unreadable(file):
    """A link to itself fails in the system, and so for TensorStore too."""
    content = file.read_bytes()
    file.unlink()
    file.symlink_to(file.name)
    yield
    file.unlink()
    file.write_bytes(content)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("error", [STALE, ValueError("UNAVAILABLE: x"), Exception(), MemoryError()])
def test_a_failed_restore_is_tried_again_and_then_stops(error, saved, tmp_path, monkeypatch):
    failing(monkeypatch, ocp.Checkpointer, "restore", error, times=5)
    with pytest.raises(emgjax.UserError, match=r"Cannot read .*epoch_2.* it is kept"):
        saved()
    assert saved() == 2 and names(tmp_path) == ["epoch_1", "epoch_2"]


def test_no_unreadable_file_of_a_checkpoint_is_taken_for_damage(saved, tmp_path):
    for file in [path for path in (tmp_path / "epoch_2").rglob("*") if path.is_file()]:
        with unreadable(file):
            try:
                assert saved() == 2
            except emgjax.UserError as error:
                assert "Cannot read" in str(error)
        assert names(tmp_path) == ["epoch_1", "epoch_2"]


@pytest.mark.parametrize("which", ["_METADATA", "manifest.ocdbt", "d/*", "ocdbt.process_0/d/*"])
@pytest.mark.parametrize("how", ["zeroed", "cut", "flipped", "gone"])
def test_a_damaged_checkpoint_is_put_aside_until_the_end(which, how, saved, tmp_path):
    for file in (tmp_path / "epoch_2").glob(which):
        data, half = file.read_bytes(), file.stat().st_size // 2
        flipped = data[:half] + bytes([data[half] ^ 255]) + data[half + 1 :]
        file.unlink()
        if how != "gone":
            file.write_bytes({"zeroed": bytes(len(data)), "cut": data[:half]}.get(how, flipped))
    assert saved() == 1 and len(list(tmp_path.glob("damaged_epoch_2*"))) == 1
    checkpoints.save_final(tmp_path, {"params": {"w": LEAF}})
    assert names(tmp_path) == ["final.msgpack"]


@pytest.mark.parametrize("saved", ["today"], indirect=True)
def test_every_damaged_byte_of_a_checkpoint_shows_and_a_read_error_is_no_damage(saved, tmp_path):
    newest = tmp_path / "epoch_2.msgpack"
    with unreadable(newest), pytest.raises(emgjax.UserError, match=r"Cannot read .* it is kept"):
        saved()
    data = newest.read_bytes()
    for place in (*range(60), len(data) // 2, *range(len(data) - 250, len(data))):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            newest.write_bytes(damaged)
            assert saved() == 1 and not newest.exists()


def test_a_sound_checkpoint_of_another_shape_is_refused_and_kept(saved, tmp_path):
    with pytest.raises(emgjax.UserError, match="another network"):
        saved((3,))
    assert names(tmp_path) == ["epoch_1", "epoch_2"]


def test_other_files_are_tried_again_and_never_called_damaged(tmp_path, monkeypatch):
    folder = RunFolder(shutil.copytree(FIXTURES / "run_v1", tmp_path / "run"))
    model = shutil.copytree(FIXTURES / "recogniser_v1", tmp_path / "model")
    where = "sdcnn", "1.holdout.seed0"
    outputs, member = folder.outputs_file(*where, 1), folder.checkpoint(*where)
    reads = {
        folder.path / "config.json": lambda: emgjax.load(folder.path),
        folder.training_file(*where): lambda: folder.history(*where),
        outputs: lambda: read_arrays(outputs),
        member / "final/_METADATA": lambda: checkpoints.restore_final(member),
        next(model.glob("*.npz")): lambda: emgjax.Recogniser.load(model),
    }
    for file, read in reads.items():
        with unreadable(file), pytest.raises(emgjax.UserError, match=r"^Cannot read .* is kept"):
            read()
        with monkeypatch.context() as patch:
            failing(patch, Path, "open", STALE, times=2)
            assert read()
    outputs.write_bytes(outputs.read_bytes()[:-99])
    with pytest.raises(emgjax.UserError, match="missing or damaged"):
        read_arrays(outputs)


def test_a_run_stops_at_an_unreadable_history_and_trains_nothing_again(tmp_path):
    config = emgjax.get_config("lda", {"protocol.name": "holdout"})
    emgjax.run(config, tmp_path, data=toy.dataset((1,)), report=False)
    with (
        unreadable(next(tmp_path.rglob("training.json"))),
        pytest.raises(emgjax.UserError, match="Cannot read"),
    ):
        emgjax.run(config, tmp_path, data=toy.dataset((1,)), report=False)


def test_the_command_names_any_other_file_that_fails(monkeypatch, capsys):
    failing(monkeypatch, emgjax, "load", OSError(errno.EIO, "Input/output error", "a/b"), times=1)
    assert main(["report", "a"]) == 2
    assert "a/b: Input/output error" in capsys.readouterr().err
