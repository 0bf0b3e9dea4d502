"""The run folder's .npz files are NumPy's."""

import numpy as np
import pytest

import emgjax
from emgjax.experiment.folder.arrays import read_arrays, write_arrays

ARRAYS = {
    "state.half": np.arange(6, dtype="f2").reshape(2, 3).T,
    "one": np.array(0.5),
    "none": np.zeros((0, 3), bool),
    "words": np.array(["rest", "Faust ✊"]),
}


def assert_the_same(found):
    assert list(found) == list(ARRAYS)
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
        assert found[name].flags.writeable


def test_each_reads_what_the_other_writes(tmp_path):
    write_arrays(tmp_path / "ours.npz", ARRAYS)
    assert_the_same(dict(np.load(tmp_path / "ours.npz")))
    for save in (np.savez, np.savez_compressed):
        save(tmp_path / "theirs.npz", **ARRAYS)
        assert_the_same(read_arrays(tmp_path / "theirs.npz"))


def test_objects_are_neither_pickled_nor_unpickled(tmp_path):
    with pytest.raises(emgjax.UserError, match="Cannot store 'odd'"):
        write_arrays(tmp_path / "a.npz", {"odd": {1: 2}})
    np.savez(tmp_path / "a.npz", odd=np.array([{1: 2}]))
    with pytest.raises(emgjax.UserError, match="damaged"):
        read_arrays(tmp_path / "a.npz")
