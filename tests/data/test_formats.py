"""WFDB, HDF5, xlsx, Parquet, C3D and XDF, and the names of formats that are not read."""

import gzip
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pytest
from format_files import (
    LABELS,
    NAMES,
    SIGNAL,
    WRITERS,
    opened,
    runs,
    write_wfdb,
    write_xdf,
    write_xlsx,
    xdf_stream,
)

from emgjax._common.errors import UserError
from emgjax.data import sources
from emgjax.data.folders.dataset import read_signal
from emgjax.data.formats import readers
from emgjax.data.options import DataOptions

HALVES = [(0, 100, 1), (100, 200, 2)]


def signal_of(path, **options):
    return read_signal(DataOptions(**options), path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_signal_rate_names_and_labels_come_from_the_file(tmp_path, suffix):
    path = tmp_path / f"1.{suffix}"
    WRITERS[suffix](path)
    labelled = {"label_column": "annotations"} if suffix in ("c3d", "xdf") else {}
    dataset = opened(path, **labelled, pattern="{label}.dat" if suffix == "dat" else None)
    (recording,) = dataset.read(1)
    np.testing.assert_array_equal(recording.signal, SIGNAL)
    assert (dataset.setup.rate, dataset.setup.channels) == (100, NAMES)
    assert runs(recording) == ([(0, 200, 1)] if suffix == "dat" else HALVES)
    # An XDF file is read as far as it goes, so that one is cut before its first sample.
    path.write_bytes(path.read_bytes()[: 300 if suffix == "xdf" else -300])
    with pytest.raises(UserError, match=f"1.{suffix} is truncated"):
        signal_of(path)


@pytest.mark.parametrize(
    ("suffix", "module"),
    {
        "dat": "wfdb",
        "xlsx": "openpyxl",
        "parquet": "pyarrow.parquet",
        "xdf": "pyxdf",
    }.items(),
)
def test_missing_library_says_what_to_install(tmp_path, monkeypatch, suffix, module):
    WRITERS[suffix](tmp_path / f"a.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UserError, match=r"pip install .*\[formats\]"):
        signal_of(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize("named", ["hea", "dat"])
def test_wfdb_record_is_both_its_files(tmp_path, monkeypatch, named):
    write_wfdb(tmp_path / "fist")
    dataset = opened(tmp_path, pattern=f"{{label}}.{named}")
    digests = {dataset.fingerprint(1)}
    for suffix in ("hea", "dat"):
        with (tmp_path / f"fist.{suffix}").open("ab") as file:
            file.write(b"#\n")
        digests.add(dataset.fingerprint(1))
    assert len(digests) == 3
    monkeypatch.setattr(sources, "MAX_SUBJECT_BYTES", 1250)
    with pytest.raises(UserError, match="past the limit"):
        sources.check_size([tmp_path / f"fist.{named}"])


def test_which_of_a_folders_files_are_recordings(tmp_path):
    write_wfdb(tmp_path / "a")
    assert readers.further_parts(tmp_path, ["a.dat", "a.hea"]) == {"a.dat"}
    assert readers.further_parts(tmp_path, ["a.dat"]) == {"a.hea"}
    assert readers.recordings_among(tmp_path, ["a.dat", "a.hea"]) == ["a.hea"]
    assert readers.recordings_among(tmp_path, ["a.csv", "notes.xlsx"]) == ["a.csv"]
    assert readers.recordings_among(tmp_path, ["a.h5", "b.h5", "LICENSE.txt"]) == ["a.h5", "b.h5"]
    with pytest.raises(UserError, match="TDMS"):
        readers.recordings_among(tmp_path, ["README.md", "a.tdms"])


def test_wfdb_annotations_and_missing_signals(tmp_path):
    import wfdb

    write_wfdb(tmp_path / "a")
    wfdb.wrann(
        "a", "atr", np.array([0, 100]), ["+", "+"], aux_note=["(1", "(2"], write_dir=tmp_path
    )
    assert runs(opened(tmp_path / "a.hea", label_column="annotations").read(1)[0]) == HALVES
    (tmp_path / "a.dat").unlink()
    with pytest.raises(UserError, match=r"a\.dat\. Put that file beside it"):
        signal_of(tmp_path / "a.hea")


@pytest.mark.parametrize("name", ["a.dat", "a.xls", "a.xlsx", "a.p", "a.h5"])
def test_text_is_read_under_any_suffix(tmp_path, name):
    np.savetxt(tmp_path / name, SIGNAL, "%d", "\t")
    np.testing.assert_array_equal(signal_of(tmp_path / name), SIGNAL)


def test_variable_chooses_an_array_a_sheet_or_a_stream(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for group, sign, rate in [("one", 1, 100), ("two", -1, 50)]:
            file[f"{group}/emg"], file[f"{group}/label"] = sign * SIGNAL.T, sign * LABELS
            file[f"{group}/fs"] = rate
    write_xlsx(tmp_path / "a.xlsx", ("one", "two"))
    write_xdf(tmp_path / "a.xdf", more=xdf_stream(4, "two", "EMG", 50, np.arange(200) / 50, SIGNAL))
    for name, variable in [("a.h5", "/one/emg"), ("a.xlsx", "two"), ("a.xdf", "two")]:
        with pytest.raises(UserError, match=r"one|band.*two.*Set data\.variable"):
            signal_of(tmp_path / name)
        with pytest.raises(UserError, match="Unknown"):
            signal_of(tmp_path / name, variable="three")
        np.testing.assert_array_equal(signal_of(tmp_path / name, variable=variable), SIGNAL)
    for labels in (None, "label", "two/label"):
        dataset = opened(tmp_path / "a.h5", variable="two/emg", label_column=labels)
        assert (dataset.setup.rate, runs(dataset.read(1)[0])[0]) == (50, (0, 100, -1))


def test_hdf5_rows_with_fields_and_a_vector_per_channel(tmp_path):
    rows = np.zeros(200, [("time", float), ("emg", "f4", 3), ("angles", "f4", 5)])
    rows["time"], rows["emg"] = np.arange(200) / 100, SIGNAL
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["take/timeseries"] = rows
    with h5py.File(tmp_path / "b.h5", "w") as file:
        for name, values in zip(NAMES, SIGNAL.T, strict=True):
            file[f"take/{name}"] = values
        file["sway"] = SIGNAL[::-1, 0]
    for name in ("a.h5", "b.h5"):
        with h5py.File(tmp_path / name, "a") as file:
            file["take/loop"] = file["take"]
    np.testing.assert_array_equal(signal_of(tmp_path / "a.h5"), SIGNAL)
    with pytest.raises(UserError, match=r"Set data\.variable"):
        signal_of(tmp_path / "b.h5")
    np.testing.assert_array_equal(signal_of(tmp_path / "b.h5", variable="take"), SIGNAL)


def test_hdf5_rate_of_another_sensor_is_not_the_signals(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["emg/data"], file["imu/data"], file["imu/fs"] = SIGNAL, SIGNAL[::2], 50
    assert readers.read_table(tmp_path / "a.h5", DataOptions()).rate is None
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["info/fs"] = 100
    assert readers.read_table(tmp_path / "a.h5", DataOptions()).rate == 100


class Trap:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


@pytest.mark.parametrize("layout", ["frame", "frame_table"])
def test_pandas_frame_is_read_without_its_pickles(tmp_path, layout):
    def pickled(value):
        return np.bytes_(pickle.dumps(value, 0))

    with h5py.File(tmp_path / "a.h5", "w") as file:
        group, order = file.create_group("data"), [*NAMES, "remark"]
        group.attrs.update(pandas_type=np.bytes_(layout), info=pickled(Trap()))
        if layout == "frame":
            group["axis0"], group["axis1"] = np.array(order, "S"), np.arange(200)
            group["block0_items"], group["block0_values"] = np.array(NAMES, "S"), SIGNAL
            group.create_dataset("block1_values", (1,), h5py.vlen_dtype("u1"))
            group["block1_values"][0] = np.frombuffer(pickle.dumps(Trap()), "u1")
        else:
            rows = np.zeros(200, [("index", int), ("block", "f4", 3)])
            rows["block"] = SIGNAL
            group.attrs["non_index_axes"] = pickled([(1, order)])
            group.create_dataset("table", data=rows).attrs["block_kind"] = pickled(list(NAMES))
    table = readers.read_table(tmp_path / "a.h5", DataOptions())
    assert [column.name for column in table.columns] == list(NAMES) and "remark" in table.notes[0]
    np.testing.assert_array_equal(signal_of(tmp_path / "a.h5"), SIGNAL)


@pytest.mark.parametrize("how", ["link", "storage", "virtual"])
def test_hdf5_never_reads_another_file(tmp_path, how):
    other = tmp_path / "other.h5"
    with h5py.File(other, "w") as file:
        file["emg"] = SIGNAL
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if how == "link":
            file["emg"] = h5py.ExternalLink(other, "emg")
        elif how == "storage":
            file.create_dataset("emg", (200, 3), "f4", external=[(other, 0, 2400)])
        else:
            layout = h5py.VirtualLayout((200, 3), "f4")
            layout[:] = h5py.VirtualSource(other, "emg", (200, 3))
            file.create_virtual_dataset("emg", layout)
    with pytest.raises(UserError, match="never followed"):
        signal_of(tmp_path / "a.h5")


def test_parquet_with_a_list_in_each_row(tmp_path):
    import pandas as pd

    frame = pd.DataFrame({"emg": list(SIGNAL), "gesture": ["fist"] * 150 + [None] * 50})
    frame.attrs["fs"] = 100
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=64)
    dataset = opened(tmp_path / "a.parquet")
    (recording,) = dataset.read(1)
    np.testing.assert_array_equal(recording.signal, SIGNAL)
    assert (dataset.setup.rate, runs(recording)) == (100, [(0, 150, "fist")])


def test_xdf_pause_is_a_gap_and_marker_streams_are_chosen_by_name(tmp_path):
    write_xdf(tmp_path / "a.xdf", 0.5, xdf_stream(4, "keys", "Markers", 0, [500.3], ["space"]))
    with pytest.raises(UserError, match=r"cues, keys\. Set data\.label_column"):
        opened(tmp_path, label_column="annotations")
    (recording,) = opened(tmp_path, label_column="cues").read(1)
    assert runs(recording) == [(0, 150, 1), (150, 250, 2)]
    np.testing.assert_array_equal(recording.signal, np.insert(SIGNAL, [100] * 50, np.nan, 0))


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", "1,2\n")


@pytest.mark.parametrize(
    ("name", "contents", "called"),
    [
        ("a.jsonl", b'{"a": 1}\n{"a": 2}', "JSON Lines.*recording_from_arrays"),
        ("a.pkl", pickle.dumps(Trap(), 0), "pickle"),
        ("a.npy", pickle.dumps(Trap()), "pickle"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(99), r"old Excel.*\.xlsx"),
        ("a.csv", gzip.compress(b"1,2\n", mtime=0), "gzip.*Unpack"),
        ("a.zip", zipped, "zip archive"),
        ("a.ods", zipped, "OpenDocument"),
        ("a.bin", b"TDSm\x0e\0\0\0", "TDMS"),
        ("a.acq", SIGNAL.tobytes(), "BIOPAC"),
        ("a.png", b"\x89PNG\r\n", "image"),
        ("a.mat", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.edf", b"<!DOCTYPE html>", "web page"),
        ("a.dat", SIGNAL.astype("<i2").tobytes(), r"binary format.*a\.hea"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_format_that_is_not_read_is_named(tmp_path, name, contents, called):
    path = tmp_path / name
    contents(path) if callable(contents) else path.write_bytes(contents)
    with pytest.raises(UserError, match=called) as error:
        signal_of(path)
    assert "does not read" in str(error.value) and "damaged" not in str(error.value)
