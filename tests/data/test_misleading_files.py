"""Files of kinds that labs have, and that are easily misread. All signal is made up."""

import itertools
import json

import edfio
import h5py
import numpy as np
import pytest
from format_files import opened, runs

from emgjax._common.errors import UserError
from emgjax.data.folders.dataset import read_file
from emgjax.data.folders.pattern import File
from emgjax.data.formats import json_arrays
from emgjax.data.options import DataOptions

RNG = np.random.default_rng(0)
ROWS = np.arange(600)
EMG = RNG.normal(0, 30, (600, 4)).round().astype(np.float32)
HELD = RNG.normal(0, 500, (150, 3)).round().repeat(4, axis=0)
SMOOTH = np.sin(ROWS / 40)
SHORT = np.where(ROWS < 60, EMG[:, 0], np.nan)
DRIFTING = EMG[:, :3] + 3000 * SMOOTH[:, None]
DEAD = np.zeros(600)
KEPT = ROWS % 80 // 20 != 1


def read(path, **options):
    return read_file(File(path, path.name), DataOptions(**options))


def table(path, *columns, header="", delimiter=","):
    np.savetxt(path, np.column_stack(columns), "%.4f", delimiter, header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("columns", "header", "places"),
    [
        ((EMG, HELD, DEAD), "", range(4)),
        ((SMOOTH, EMG), "", range(1, 5)),
        ((EMG, SHORT, DEAD + 31), "", range(4)),
        ((EMG, HELD, EMG, HELD), "", (0, 1, 2, 3, 7, 8, 9, 10)),
        ((DEAD + 1, EMG, DEAD), "part,ch1,ch2,ch3,ch4,ch5", range(1, 6)),
        ((DEAD, EMG, DEAD), "", range(6)),
        ((EMG, DEAD, HELD), "", range(5)),
        ((EMG, SHORT, EMG), "", range(9)),
        ((EMG, DRIFTING), "", range(7)),
        ((EMG, DEAD), "FCR,FCU,ECR,ECU,ED", range(5)),
    ],
)
def test_other_columns_go_and_faulty_electrodes_stay(columns, header, places, tmp_path):
    reading = read(table(tmp_path / "a.csv", *columns, header=header))
    assert reading.places == tuple(places)
    width = np.column_stack(columns).shape[1]
    assert ("Left out by their values" in str(reading.choices)) == (len(places) < width)


def test_a_grid_of_all_the_columns_keeps_them(tmp_path):
    assert len(read(table(tmp_path / "a.csv", EMG, HELD), grid=(1, 7)).places) == 7


def assert_lost(reading):
    np.testing.assert_array_equal(reading.signal[:, :4], np.where(KEPT[:, None], EMG, np.nan)[:580])


def test_a_packet_counter_shows_what_was_lost(tmp_path):
    path = table(tmp_path / "a.csv", (ROWS % 256)[KEPT], EMG[KEPT], header="packet,a1,a2,a3,a4")
    assert_lost(read(path))
    assert len(read(path, time_column=False).signal) == KEPT.sum()


def test_so_it_does_among_stamps_that_come_in_bursts(tmp_path):
    stamps = 1.7e9 + ROWS // 4 * 4 / 250
    rows = np.column_stack([ROWS % 256, EMG, EMG, np.zeros((600, 13)), stamps, DEAD])
    reading = read(table(tmp_path / "brainflow.csv", rows[KEPT], delimiter="\t"))
    assert_lost(reading)
    assert reading.rate.hz == 250


@pytest.mark.parametrize(
    ("name", "counts"),
    [("sample", np.r_[0:290, 0:310]), ("Unnamed: 0", ROWS + 50 * (ROWS > 300)), ("n", ROWS % 201)],
)
def test_a_count_that_starts_again_or_an_index_loses_nothing(name, counts, tmp_path):
    reading = read(table(tmp_path / "a.csv", counts, EMG, header=f"{name},a1,a2,a3,a4"))
    np.testing.assert_array_equal(reading.signal, EMG)


def test_uneven_stamps_that_jump_give_a_gap(tmp_path):
    stamps = ROWS // 4 * 0.02 + (ROWS >= 300)
    reading = read(table(tmp_path / "a.csv", stamps, EMG, header="time (s),a1,a2,a3,a4"))
    assert np.isnan(reading.signal[300:495]).all()
    np.testing.assert_array_equal(reading.signal[-300:], EMG[300:])


def test_an_early_openbci_file_has_no_accelerometer_among_its_channels(tmp_path):
    axes = RNG.random((600, 3)) * (ROWS % 10 == 0)[:, None]
    header = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz"
    reading = read(table(tmp_path / "a.txt", ROWS % 256, EMG, EMG, axes, header=header))
    assert (reading.places, reading.rate.hz) == (tuple(range(1, 9)), 250)


def write_edf(path, annotations=()):
    ranges = {"physical_range": (-200, 200), "digital_range": (-200, 200)}
    signals = [edfio.EdfSignal(x.astype(float), 100, label="EMG", **ranges) for x in EMG.T]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*a) for a in annotations]).write(path)


def write_bids(root, *events):
    (root / "dataset_description.json").write_text("{}")
    for number, rows in enumerate(events):
        write_edf(root / f"sub-1_run-{number}_emg.edf")
        lines = ["\t".join(map(str, row)) for row in rows]
        text = "\n".join(["onset\tduration\ttrial_type\tvalue", *lines])
        (root / f"sub-1_run-{number}_events.tsv").write_text(text)


@pytest.mark.parametrize("as_bids", [False, True])
def test_a_bad_span_is_a_gap_and_splits_no_repetition(as_bids, tmp_path):
    events = (0, 3, "fist"), (1, 0.5, "BAD_muscle"), (3, 3, "badge")
    if as_bids:
        write_bids(tmp_path, [(*event, 1) for event in events])
    else:
        write_edf(tmp_path / "a.edf", events)
    (recording,) = opened(tmp_path, label_column=None if as_bids else "annotations").read(1)
    assert runs(recording) == [(0, 300, "fist"), (300, 600, "badge")]
    assert np.flatnonzero(np.isnan(recording.signal).any(1)).tolist() == list(range(100, 150))


@pytest.mark.parametrize(("second", "labels"), [("cue", [1, 2, 1, 2]), ("go", ["cue", "go"])])
def test_a_trial_type_that_never_changes_in_any_file_is_no_gesture(second, labels, tmp_path):
    write_bids(tmp_path, *([(0, 3, kind, 1), (3, 3, kind, 2)] for kind in ("cue", second)))
    assert [s.label for r in opened(tmp_path).read(1) for s in r.segments] == labels


@pytest.mark.parametrize("padding", ["", ", , , , , , "])
def test_trigno_markers_lie_at_their_own_times(padding, tmp_path):
    top = [
        "Application:, Trigno Discover (2.1)",
        "Sensor 1, ",
        "sensor mode: 40, ",
        "EMG 1 Time Series (s), EMG 1 (mV)",
        ", 1000 Hz",
        ", 0.001 s, , Type, Name, Label, Time (s), , Pair",
    ]
    rows = [f"{row / 1000}, {EMG[row, 0]}, " for row in ROWS]
    markers = [", General, a, fist, 0.1, , ", ", General, b, open, 0.35, , "]
    cells = itertools.zip_longest(rows, markers, fillvalue=padding)
    (tmp_path / "a.csv").write_text("\n".join([*top, *map("".join, cells)]))
    (recording,) = opened(tmp_path, label_column="annotations").read(1)
    assert runs(recording) == [(100, 350, "fist"), (350, 600, "open")]
    np.testing.assert_array_equal(recording.signal, EMG[:, :1])


@pytest.mark.parametrize(
    "held",
    [
        {"gesture": "fist", "emg": EMG.tolist(), "ragged": [[1], [1, 2]]},
        {"take": {f"ch{n}": values for n, values in enumerate(EMG.T.tolist())}},
        [{"emg": row, "label": "fist"} for row in EMG.tolist()],
        EMG.T.tolist(),
    ],
    ids=["named", "by channel", "by sample", "bare"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_that_holds_arrays(held, encoding, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(held, indent=1), encoding)
    np.testing.assert_array_equal(read(tmp_path / "a.json").signal, EMG)


def test_json_is_a_recording_only_where_nothing_else_is(tmp_path):
    take = {"rate": 200, "label": [1] * 600, "emg": [[None] * 4, *EMG[1:].tolist()]}
    for name in ("a", "b", "metadata"):
        (tmp_path / f"{name}.json").write_text(json.dumps(take))
    first, _ = opened(tmp_path).read(1)
    assert np.isnan(first.signal[0]).all()
    table(tmp_path / "c.txt", EMG, DEAD + 1, header="a1,a2,a3,a4,label")
    assert [recording.source for recording in opened(tmp_path, rate=200).read(1)] == ["c.txt"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a":' * 50 + "1" + "}" * 50, "nested past the limit"),
        ("[" * 10**5 + "]" * 10**5, "is not JSON"),
        ('{"emg": [[1, 2], [3', "truncated"),
        (json.dumps({"label": ["x" * 10**5] + [""] * 10**4}), "unpacks to"),
        (json.dumps([dict.fromkeys(map(str, range(10**4)), 1)] + [{}] * 10**4), "unpacks to"),
        (json.dumps([1] * 10**6), "MiB for JSON"),
    ],
    ids=["objects", "lists", "cut", "words", "keys", "bytes"],
)
def test_json_keeps_to_the_limits(text, message, tmp_path, monkeypatch):
    monkeypatch.setattr(json_arrays, "_MAX_BYTES", 2**20)
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(UserError, match=message):
        read(tmp_path / "a.json")


def test_hdf5_with_both_wrists_beside_a_table_of_metadata(tmp_path):
    rows = np.zeros(600, [("emg_right", "f4", 4), ("time", "f8"), ("emg_left", "f4", 4)])
    rows["emg_left"], rows["emg_right"], rows["time"] = EMG, -EMG, ROWS / 2000
    with h5py.File(tmp_path / "day.hdf5", "w") as file:
        file["take/timeseries"] = rows
        file["take/timeseries"].attrs["note"] = "made up"
        file["label"] = np.ones(600)
    (tmp_path / "metadata.csv").write_text("user,minutes\n7,0.01\n")
    dataset = opened(tmp_path)
    np.testing.assert_array_equal(dataset.read(1)[0].signal, np.c_[EMG, -EMG])
    assert dataset.setup.rate == 2000
    right = read(tmp_path / "day.hdf5", variable="take/timeseries/emg_right")
    np.testing.assert_array_equal(right.signal, -EMG)
