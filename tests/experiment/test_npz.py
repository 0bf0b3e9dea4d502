"""The run folder's .npz files are NumPy's."""

import numpy as np
import pytest

import emgjax
from emgjax.experiment.folder.arrays import read_arrays, read_table, write_arrays, write_table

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


def test_a_table_gives_each_record_back_and_stores_a_shared_array_once(tmp_path):
    other = {"one": np.arange(5), "words": ARRAYS["words"]}
    write_table(tmp_path / "table.npz", {"m/a": other, "m/b": ARRAYS})
    records = read_table(tmp_path / "table.npz")
    assert_the_same(records["m/b"].read())
    np.testing.assert_equal(records["m/a"].read(), other)
    assert list(records["m/b"].read(["one"])) == ["one"]
    assert len(np.load(tmp_path / "table.npz")["words.U7"]) == 2


def test_a_flipped_bit_in_a_table_is_noticed_and_spares_the_other_records(tmp_path):
    path, values = tmp_path / "table.npz", np.arange(100.0)
    write_table(path, {"m/a": {"x": values}, "m/b": {"x": -values}})
    content = bytearray(path.read_bytes())
    content[content.index(values.tobytes()) + 77] ^= 1
    path.write_bytes(content)
    with pytest.raises(emgjax.UserError, match=r"table.npz is missing or damaged"):
        read_table(path)["m/a"].read()
    np.testing.assert_array_equal(read_table(path)["m/b"].read()["x"], -values)
