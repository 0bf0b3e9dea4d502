"""Tables that announce nothing: guesses that must be right, and those that must be doubted."""

import datetime

import numpy as np
import pytest
from format_files import opened, runs, write_xdf

from emgjax.data.inspection.describe import inspect
from emgjax.data.options import DataOptions

EMG = np.random.default_rng(0).integers(-300, 300, (2000, 4))
NAMES = "emg0,emg1,emg2,emg3"


def save(path, *columns, header=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack(columns), "%.10g", ",", header=header, comments="")
    return path


@pytest.fixture
def said(tmp_path_factory, monkeypatch):
    monkeypatch.setattr("emgjax.data.inspection.describe.draw", lambda groups, path: None)
    plot = tmp_path_factory.mktemp("plot") / "plot.png"
    return lambda path, **options: inspect(DataOptions("folder", path, **options), plot)


@pytest.mark.parametrize("header", [f"{NAMES},Acc_Z", ""])
def test_a_held_sensor_is_not_labels(tmp_path, said, header):
    text = said(save(tmp_path / "a.csv", EMG, EMG[:200, 0].repeat(10), header=header))
    assert "no labels" in text and "4 channel(s)" in text


def test_annotations_reach_the_command(tmp_path, said):
    write_xdf(tmp_path / "a.xdf")
    assert "data.label_column=annotations" in said(tmp_path / "a.xdf")


@pytest.mark.parametrize(("width", "between"), [(1, 0), (1, np.nan), (5, 0)])
def test_markers_label_the_time_until_the_next(tmp_path, said, width, between):
    markers = np.full(2000, between)
    for start, code in ((100, 1), (700, 2), (1300, 3)):
        markers[start : start + width] = code
    path = save(tmp_path / "a.csv", EMG, markers, header=f"{NAMES},marker")
    (recording,) = opened(path, rate=200, label_column="marker").read(1)
    assert runs(recording) == [(100, 700, 1), (700, 1300, 2), (1300, 2000, 3)]
    assert "data.label_column=marker" in said(path)


def test_one_stray_label_in_a_file_of_rest_is_no_marker(tmp_path):
    path = save(tmp_path / "a.csv", EMG, 23 * (np.arange(2000) == 100))
    (recording,) = opened(path, rate=200, label_column=-1, bad_rows="gap").read(1)
    assert runs(recording) == [(0, 2000, 0)]


@pytest.mark.parametrize(("repeats", "pace"), [([4], "50 Hz"), ([1, 2, 3], "100 Hz")])
def test_repeated_rows_are_reported(tmp_path, repeats, pace):
    def notes(signal):
        save(tmp_path / "fist.csv", signal)
        return " ".join(opened(tmp_path, rate=200, pattern="{label}.csv").notes)

    assert f"changes only at {pace}" in notes(EMG[:600].repeat(np.resize(repeats, 600), axis=0))
    assert "changes only" not in notes(EMG // 280 * (np.abs(EMG) > 280))


def test_a_calibration_among_activities_is_one_more_label(tmp_path, said):
    for subject in (1, 2):
        for name in ("calibration", "type", "walk", "other"):
            save(tmp_path / f"S{subject}/daily/{name}_EMG.csv", EMG[:200])
    assert "pattern='S{subject}/daily/{label}_EMG.csv'" in said(tmp_path)


@pytest.mark.parametrize("suffix", ["", ".log"])
def test_text_is_found_without_a_known_suffix(tmp_path, said, suffix):
    for name in ("p1_fist", "p1_rest", "p2_fist", "p2_rest"):
        save(tmp_path / f"{name}{suffix}", EMG[:200])
    (tmp_path / "LICENSE").write_text("Anyone may use these recordings.")
    assert f"pattern='p{{subject}}_{{label}}{suffix}'" in said(tmp_path)


def test_date_cells_without_a_heading_are_the_clock(tmp_path, said):
    import openpyxl

    book, start = openpyxl.Workbook(), datetime.datetime(2020, 1, 1)
    book.active.append([None, *NAMES.split(",")])
    for index, row in enumerate(EMG[:400].tolist()):
        book.active.append([start + datetime.timedelta(milliseconds=5 * index), *row])
    book.save(tmp_path / "a.xlsx")
    assert "  200 Hz" in said(tmp_path / "a.xlsx")


def many_gestures(root):
    save(root / "a.csv", EMG, np.arange(200).repeat(10) * 7 % 199, header=f"{NAMES},label")


def few_samples(root):
    save(root / "a.csv", EMG[:32])


def side_file(root):
    save(root / "settings.csv", EMG[:120])
    (root / "take.acq").write_bytes(bytes(10**5))


@pytest.mark.parametrize(
    ("write", "objection"),
    [(many_gestures, "199 gestures"), (few_samples, "32 samples in all"), (side_file, "take.acq")],
)
def test_an_implausible_reading_is_said_first_and_gets_no_command(tmp_path, said, write, objection):
    write(tmp_path)
    first, second, *others = said(tmp_path).splitlines()
    assert "probably not" in first and objection in second
    assert not any("emgjax run" in line for line in others)


def test_a_ring_is_pointed_to_the_config_that_adapts(tmp_path, said):
    path = save(tmp_path / "a.csv", EMG, np.arange(8).repeat(250) % 2, header=f"{NAMES},label")
    assert "everyday" not in said(path)
    assert "--config=everyday" in said(path, ring=True)
