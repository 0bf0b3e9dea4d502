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

import emgjax
from emgjax.cli import main
from emgjax.experiment.folder import checkpoints, earlier_checkpoints
from emgjax.experiment.folder.arrays import read_arrays
from emgjax.experiment.folder.reader import RunFolder
from emgjax.training import History

FIXTURES = Path(__file__).parents[1] / "fixtures"
STALE = OSError(errno.ESTALE, "Stale file handle")
TASK = SimpleNamespace(method="m", name="one")
LEAF = np.random.default_rng(0).random(5000)


@pytest.fixture
def saved(tmp_path):
    """Two checkpoints. Returns a function that gives the epoch that training would resume from."""
    folder = SimpleNamespace(path=tmp_path, methods={}, key="{}/{}".format)
    for epochs in (1, 2):
        with checkpoints.Store(folder, 0) as store:
            store.save(TASK, [LEAF * epochs, LEAF[:0]], History(train_loss=[0.0] * epochs))

    def epoch(shape=LEAF.shape):
        checkpoints._last_read.cache_clear()
        with checkpoints.Store(folder, 0) as store:
            arrays, history = store.restore(TASK, [shape, (0,)])
        np.testing.assert_array_equal(arrays[0], LEAF * history.epochs)
        return history.epochs

    return epoch


def newest(folder):
    return max(folder.glob("checkpoints/*"))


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
    return sorted(path.name for path in folder.glob("checkpoints/*"))


@pytest.mark.parametrize("error", [STALE, ValueError("UNAVAILABLE: x"), Exception(), MemoryError()])
def test_a_failed_restore_is_tried_again_and_then_stops(error, saved, tmp_path, monkeypatch):
    failing(monkeypatch, ocp.Checkpointer, "restore", error, times=5)
    with pytest.raises(emgjax.UserError, match=r"Cannot read .*unfinished.* it is kept"):
        saved()
    assert saved() == 2 and len(names(tmp_path)) == 2


def test_no_unreadable_file_of_a_checkpoint_is_taken_for_damage(saved, tmp_path):
    for file in [path for path in newest(tmp_path).rglob("*") if path.is_file()]:
        with unreadable(file):
            try:
                assert saved() == 2
            except emgjax.UserError as error:
                assert "Cannot read" in str(error)
        assert len(names(tmp_path)) == 2


@pytest.mark.parametrize(
    "which", ["members.json", "_METADATA", "manifest.ocdbt", "d/*", "ocdbt.process_0/d/*"]
)
@pytest.mark.parametrize("how", ["zeroed", "cut", "flipped", "gone"])
def test_a_damaged_checkpoint_gives_way_with_a_warning(which, how, saved, tmp_path, caplog):
    for file in newest(tmp_path).glob(which):
        data, half = file.read_bytes(), file.stat().st_size // 2
        flipped = data[:half] + bytes([data[half] ^ 255]) + data[half + 1 :]
        file.unlink()
        if how != "gone":
            file.write_bytes({"zeroed": bytes(len(data)), "cut": data[:half]}.get(how, flipped))
    assert saved() == 1 and "is damaged" in caplog.text


def test_a_bit_that_orbax_restores_without_a_word_is_noticed(saved, tmp_path):
    stack, flipped = newest(tmp_path), LEAF * 2
    flipped.view(np.uint8)[100] ^= 1
    described = (stack / "members.json").read_bytes()
    tree = ocp.PyTreeCheckpointer().restore(stack) | {"leaf_0": flipped[None]}
    ocp.PyTreeCheckpointer().save(stack, tree, force=True)
    (stack / "members.json").write_bytes(described)
    assert saved() == 1


def test_every_damaged_byte_of_format_3_shows_and_a_read_error_is_no_damage(tmp_path):
    file = Path(shutil.copy(next(FIXTURES.glob("run_v3/**/epoch_3.msgpack")), tmp_path))
    with unreadable(file), pytest.raises(emgjax.UserError, match=r"Cannot read .* it is kept"):
        earlier_checkpoints.restore(file)
    data = file.read_bytes()
    assert earlier_checkpoints.restore(file)[1]["best_epoch"]
    for place in (*range(25), len(data) // 2, *range(len(data) - 30, len(data))):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            file.write_bytes(damaged)
            assert earlier_checkpoints.restore(file) == (None, None)


def test_a_sound_checkpoint_of_another_shape_is_refused_and_kept(saved, tmp_path):
    with pytest.raises(emgjax.UserError, match="another network"):
        saved((3,))
    assert len(names(tmp_path)) == 2


def test_other_files_are_tried_again_and_never_called_damaged(tmp_path, monkeypatch):
    folder = RunFolder(shutil.copytree(FIXTURES / "run_v1", tmp_path / "run"))
    model = shutil.copytree(FIXTURES / "recogniser_v1", tmp_path / "model")
    where = "sdcnn", "1.holdout.seed0"
    outputs = folder.path.joinpath("predictions", *where, "1.npz")
    member = folder.path.joinpath("checkpoints", *where)
    reads = {
        folder.path / "config.json": lambda: emgjax.load(folder.path),
        outputs.with_name("training.json"): lambda: folder.histories("sdcnn"),
        outputs: lambda: read_arrays(outputs),
        member / "final/_METADATA": lambda: checkpoints.restore_final(folder, *where),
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
        unreadable(next(tmp_path.glob("trainings/*"))),
        pytest.raises(emgjax.UserError, match="Cannot read"),
    ):
        emgjax.run(config, tmp_path, data=toy.dataset((1,)), report=False)


def test_the_command_names_any_other_file_that_fails(monkeypatch, capsys):
    failing(monkeypatch, emgjax, "load", OSError(errno.EIO, "Input/output error", "a/b"), times=1)
    assert main(["report", "a"]) == 2
    assert "a/b: Input/output error" in capsys.readouterr().err
