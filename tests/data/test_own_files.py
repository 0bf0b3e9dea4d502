"""Strangers' files: clocks, codes, second files, torn rows, blocks and names."""

import numpy as np
import pytest
import scipy.io

import emgjax
from emgjax._common.errors import UserError
from emgjax._common.recording import looks_like_rest
from emgjax.cli.overrides import split_overrides
from emgjax.data.catalogue import read_signal
from emgjax.data.formats.text import stream_rows
from emgjax.data.health import find_faults, looks_like_envelope
from emgjax.data.names import find_name
from emgjax.data.options import DataOptions

SIGNAL = np.random.default_rng(0).integers(-99, 99, (600, 3))
LABELS = np.repeat([5, 1, 5, 2, 5, 1, 5, 2, 5, 5], 60)
ROWS = np.arange(600)


def write(path, *columns, header=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = np.column_stack([np.asarray(column, object) for column in columns or [SIGNAL]])
    np.savetxt(path, table, "%s", ",", header=header, comments="")
    return path


def load(path, **options):
    return emgjax.load_dataset("folder", path, **{"rate": 200} | options)


def only(path, **options):
    (recording,) = load(path, **options).read(1)
    return recording


def outline(recording):
    return [(segment.label, segment.repetition) for segment in recording.segments]


BY_ELECTRODE = "{label}_*_e{channel}.csv"


@pytest.fixture
def electrodes(tmp_path):
    """Two takes of two gestures, with a file for each of three electrodes."""
    for take in ("grip_a", "grip_b", "wave_a", "wave_b"):
        for column, number in enumerate((1, 2, 10)):
            write(tmp_path / f"{take}_e{number}.csv", SIGNAL[:, column], header="emg")
    return tmp_path


def test_a_file_for_each_electrode_makes_one_recording(electrodes):
    before = load(electrodes, pattern=BY_ELECTRODE)
    recordings, fingerprint = before.read(1), before.fingerprint(1)
    assert [outline(r) for r in recordings] == [[(g, n)] for g in ("grip", "wave") for n in (1, 2)]
    np.testing.assert_array_equal(recordings[3].signal, SIGNAL)
    write(electrodes / "wave_b_e10.csv", SIGNAL[:, 0], header="emg")
    assert load(electrodes, pattern=BY_ELECTRODE).fingerprint(1) != fingerprint


def test_electrodes_files_that_do_not_belong_together_are_named(electrodes):
    (electrodes / "wave_a_e2.csv").unlink()
    data = load(electrodes, pattern=BY_ELECTRODE)
    assert len(data.read(1)) == 3
    assert "Left out wave_a_e1.csv, which has no partner for channel 2." in data.notes
    write(electrodes / "wave_b_e2.csv", SIGNAL[:500, 1])
    with pytest.raises(UserError, match=r"wave_b_e2.csv has \(500, 1\) .* has \(600, 1\)"):
        data.read(1)
    write(electrodes / "fist_a_e3.csv", SIGNAL[:, 1])
    with pytest.raises(UserError, match="No recording has a file for every channel"):
        load(electrodes, pattern=BY_ELECTRODE)


def test_a_class_code_in_each_electrodes_file_is_refused(tmp_path):
    for code, name in enumerate(("grip", "wave")):
        for number in (1, 2):
            write(tmp_path / f"{name}_a_e{number}.csv", SIGNAL[:, number], np.full(600, code))
    with pytest.raises(UserError, match=r"Column 1 holds .*data\.channels=0 "):
        load(tmp_path, pattern=BY_ELECTRODE).read(1)
    assert load(tmp_path, pattern=BY_ELECTRODE, channels=(0,)).read(1)[0].signal.shape == (600, 2)


def test_a_class_code_is_refused_but_a_dead_electrode_is_not(tmp_path):
    for code, name in enumerate(("grip", "wave")):
        write(tmp_path / f"{name}.csv", SIGNAL, np.zeros(600), np.full(600, code))
    with pytest.raises(UserError, match=r"Column 4 .*data\.channels=0,1,2,3 "):
        load(tmp_path, pattern="{label}.csv").read(1)
    assert not load(tmp_path, pattern="{label}.csv", channels="0,1,2,3").read(1)[0].notes
    asked = load(tmp_path, pattern="{label}.csv", channels=range(5)).read(1)
    assert "class code" in asked[0].notes[0]


@pytest.mark.parametrize(
    ("column", "name"),
    [
        (ROWS * 3 // 10, ""),
        (ROWS * 3 // 10 % 16, ""),
        (ROWS * 3 // 10, "Framecount"),
        (ROWS // 4, "EMG frame number"),
        (np.where(ROWS == 99, 77, LABELS), ""),
        (np.roll(LABELS, 63), ""),
        (LABELS / 2, ""),
        (LABELS, "emg_label"),
    ],
)
def test_counters_and_codes_are_neither_channels_nor_clocks(tmp_path, column, name):
    write(tmp_path / "a.csv", SIGNAL, column, header=name and f"a,b,c,{name}")
    np.testing.assert_array_equal(only(tmp_path, pattern="{label}.csv").signal, SIGNAL)


def test_a_date_is_preferred_to_a_column_that_may_count(tmp_path):
    stamps = [f"2024-01-02 10:00:{row / 200:06.3f}" for row in ROWS]
    write(tmp_path / "a.csv", SIGNAL, ROWS // 4, stamps, header="a,b,c,Bild,Timestamp")
    assert load(tmp_path, pattern="{label}.csv", rate=None).setup.rate == 200


def test_a_stated_channel_count_and_a_placeholder_row(tmp_path):
    header = "%Number of channels = 2\n0,0,0,0,0"
    write(tmp_path / "a.csv", ROWS % 256, SIGNAL, 17 * 10**11 + 5 * ROWS, header=header)
    recording = only(tmp_path, pattern="{label}.csv")
    np.testing.assert_array_equal(recording.signal, SIGNAL[:, :2])
    assert any("states 2 channel(s)" in note for note in recording.notes)


def test_slow_columns_that_could_be_drifting_electrodes_are_pointed_out(tmp_path):
    write(tmp_path / "a.csv", SIGNAL, SIGNAL + 1e4 * np.sin(ROWS[:, None] / [30, 40, 50]))
    assert "Channels 3, 4, 5" in load(tmp_path, pattern="{label}.csv").notes[0]


@pytest.mark.parametrize("names", [[], [["x", "y", "z"]]])
def test_a_row_per_channel(tmp_path, names):
    write(tmp_path / "a.csv", *names, SIGNAL.T, header="A title")
    recording = only(tmp_path, pattern="{label}.csv")
    np.testing.assert_array_equal(recording.signal, SIGNAL)
    assert "row per channel" in recording.notes[0]


def test_repetitions_from_a_wildcard_are_pointed_out(tmp_path):
    for sensor in (1, 2):
        write(tmp_path / f"grip/sensor{sensor}.csv")
    assert "only in a wildcard" in load(tmp_path, pattern="{label}/sensor*.csv").notes[0]
    assert not load(tmp_path, pattern="{label}/sensor{repetition}.csv").notes


def test_clipped_channels_do_not_make_the_others_noisy():
    signal = np.random.default_rng(0).normal(2000, 50, (2000, 5)).round()
    signal[500:1200, :3] = 4095
    found = {fault[:2] for fault in find_faults(signal, None, envelope=False)}
    assert found == {(channel, "clipped") for channel in range(3)}
    assert not looks_like_envelope(signal)


def test_the_commonest_spelling_is_rest(tmp_path):
    words = np.where(LABELS == 5, "rest", "grip").astype(object)
    words[0] = "REST"
    write(tmp_path / "a.csv", SIGNAL, words)
    assert load(tmp_path, label_column=3).setup.rest == "rest"
    assert outline(only(tmp_path, label_column=3))[:2] == [("rest", 1), ("grip", 1)]


@pytest.mark.parametrize(
    ("sequences", "rest"),
    [
        ([[3, 3, 1, 3, 2, 2, 3]], 3),
        ([["x"], ["x", "a", "x"], ["x", "b"]], "x"),
        ([[1, 2, 3]] * 4, None),
        ([[1, 2, 1, 2]], None),
        ([[0, 1, 2, 0, 1, 2, 0]], None),
        ([[1], [2], []], None),
    ],
)
def test_what_looks_like_rest(sequences, rest):
    assert looks_like_rest(sequences) == rest


def test_a_numbered_rest_is_named_and_can_be_ignored(tmp_path):
    write(tmp_path / "a.csv", SIGNAL, LABELS, header="a,b,c,label")
    assert "data.rest_label=5" in load(tmp_path).notes[-1]
    assert outline(only(tmp_path, ignore_labels=5)) == [(1, 1), (2, 1), (1, 2), (2, 2)]
    assert "no label 9" in only(tmp_path, ignore_labels=(5, 9)).notes[-1]
    with pytest.raises(UserError, match="with no label"):
        only(tmp_path, ignore_labels=(1, 2, 5))
    with pytest.raises(UserError, match="both"):
        load(tmp_path, ignore_labels=5, rest_label=5)


def test_a_file_that_contradicts_its_name_is_left_out(tmp_path):
    for named, inside in enumerate([0, 1, 2, 2, 4]):
        write(tmp_path / f"{named}.csv", SIGNAL, np.full(600, inside))
    recordings = load(tmp_path, pattern="{label}.csv", label_column=3).read(1)
    assert len(recordings) == 4
    assert "Left out 3.csv" in recordings[0].notes[0]
    assert len(load(tmp_path, pattern="*.csv", label_column=3).read(1)) == 5


def test_the_time_column_can_be_chosen_or_ignored(tmp_path):
    write(tmp_path / "a.csv", ROWS / 235, ROWS * 5, SIGNAL, header="time (s),device,a,b,c")
    with pytest.raises(UserError, match=r"data\.time_column=False"):
        load(tmp_path, pattern="{label}.csv")
    for options in ({"time_column": False}, {"time_column": "device", "rate": None}):
        dataset = load(tmp_path, pattern="{label}.csv", **options)
        assert (dataset.setup.rate, dataset.setup.grid) == (200, (1, 3))
    write(tmp_path / "a.csv", SIGNAL, header="T,U,V")
    assert only(tmp_path, pattern="{label}.csv", channels="T,U", time_column=False)


@pytest.mark.parametrize(
    "stamps",
    [
        ROWS + ROWS // 33,
        ROWS + ROWS // 14,
        (ROWS + ROWS // 33) / 1000,
        ROWS + 0.9 * (ROWS % 100 == 50),
        ROWS + 0.7 * (ROWS // 60),
    ],
    ids=["skips", "many skips", "skips in seconds", "late", "delays"],
)
def test_jitter_is_not_a_gap(tmp_path, stamps):
    write(tmp_path / "a.csv", stamps, SIGNAL, header="time,a,b,c")
    np.testing.assert_array_equal(only(tmp_path, pattern="{label}.csv", rate=1000).signal, SIGNAL)


def test_lost_samples_still_are(tmp_path):
    write(tmp_path / "a.csv", 5 * (ROWS + ROWS // 60), SIGNAL, header="time,a,b,c")
    assert np.isnan(only(tmp_path, pattern="{label}.csv").signal[:, 0]).sum() == 9
    skips = ROWS + ROWS // 33 + 50 * (ROWS > 300)
    write(tmp_path / "a.csv", skips, SIGNAL, header="time,a,b,c")
    assert np.isnan(only(tmp_path, pattern="{label}.csv", rate=1000).signal[:, 0]).sum() == 50


WORDS = np.where(LABELS == 5, "rest", "poing fermé")
LABEL_FILES = {
    "npy": lambda path, words: np.save(path, words),
    "bytes.npy": lambda path, words: np.save(path, np.char.encode(words, "utf-8")),
    "npz": lambda path, words: np.savez(path, cues=words, fs=200),
    "mat": lambda path, words: scipy.io.savemat(path, {"cues": words.astype(object)}),
    "txt": lambda path, words: path.write_text("\n".join(words) + "\n", "utf-16"),
    "tsv": lambda path, words: path.write_text("\n".join(["Ada", "", "cue", *words]), "utf-8"),
    "row.txt": lambda path, words: path.write_text(",".join(words), "utf-8"),
    "csv": lambda path, words: write(path, ROWS[: len(words)] / 200, words, header="Ada\n\nt,cue"),
}


@pytest.mark.parametrize("suffix", LABEL_FILES)
def test_labels_in_a_second_file(tmp_path, suffix):
    write(tmp_path / "1_emg.csv")
    options = {"pattern": "{subject}_*", "labels_pattern": f"{{subject}}_cues.{suffix}"}
    path = tmp_path / f"1_cues.{suffix}"
    LABEL_FILES[suffix](path, WORDS)
    before = load(tmp_path, **options).fingerprint(1)
    assert only(tmp_path, **options).segments[1][:4] == (60, 120, "poing fermé", 1)
    LABEL_FILES[suffix](path, WORDS[:-1])
    recording = only(tmp_path, **options)
    assert (len(recording.signal), "trimmed" in recording.notes[0]) == (599, True)
    assert load(tmp_path, **options).fingerprint(1) != before
    LABEL_FILES[suffix](path, WORDS[:-9])
    with pytest.raises(UserError, match="has 591"):
        load(tmp_path, **options)


def test_label_files_pair_by_wildcard_and_are_never_unpickled(tmp_path):
    for take in (1, 2):
        write(tmp_path / f"x{take}.csv")
        np.save(tmp_path / f"y{take}.npy", LABELS + 10 * take)
    options = {"pattern": "x*.csv", "labels_pattern": "y*.npy"}
    assert [r.segments[0].label for r in load(tmp_path, **options).read(1)] == [15, 25]
    np.save(tmp_path / "y1.npy", np.array([{}] * 600))
    with pytest.raises(UserError, match="never loaded"):
        load(tmp_path, **options)
    (tmp_path / "y1.npy").unlink()
    with pytest.raises(UserError, match=r"no file for x1\.csv"):
        load(tmp_path, **options)


def test_several_samples_in_a_row(tmp_path):
    signal = SIGNAL * [1, 3, 9]
    path = write(tmp_path / "a.csv", ROWS[::4] * 5, signal.reshape(-1, 12), LABELS[::4])
    assert any("samples_per_row=4" in n for n in load(path, label_column=-1, rate=50).notes)
    recording = only(path, label_column=-1, samples_per_row=4)
    np.testing.assert_array_equal(recording.signal, signal)
    assert recording.segments[1][:3] == (60, 120, 1)
    options = DataOptions(label_column=-1, time_column=0, samples_per_row=4, grid=(1, 3))
    for new in (path, write(tmp_path / "b.csv", signal.reshape(-1, 12))):
        np.testing.assert_array_equal(read_signal(options, new), signal)
        piped = stream_rows(new.read_text().splitlines(), options)
        np.testing.assert_array_equal(list(piped), signal)
    with pytest.raises(UserError, match="cannot be 5 samples"):
        load(path, label_column=-1, samples_per_row=5)


@pytest.mark.parametrize("ending", ["", ","])
@pytest.mark.parametrize("row", ["4,5", "1,2,3,1,7,8,9", "1,2-3,4,1", '1,"2,3,1', "1,2\0\0,3,1"])
def test_bad_rows_can_be_gaps(tmp_path, row, ending):
    lines = [
        line + ending for line in write(tmp_path / "a.csv", SIGNAL, LABELS).read_text().split()
    ]
    lines[90] = row
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(UserError, match=r"line 91.*data\.bad_rows=gap"):
        load(tmp_path, label_column=3)
    recording = only(tmp_path, label_column=3, bad_rows="gap")
    np.testing.assert_array_equal(recording.signal, np.where(ROWS[:, None] == 90, np.nan, SIGNAL))
    assert recording.segments[1][:4] == (60, 120, 1, 1)
    assert "line 91" in recording.notes[0]


def test_two_torn_rows_that_add_up_to_one_make_no_gesture(tmp_path):
    write(tmp_path / "a.csv", SIGNAL, np.where(ROWS == 90, -37, LABELS))
    recording = only(tmp_path, label_column=3, bad_rows="gap")
    assert recording.segments[1][:4] == (60, 120, 1, 1)
    assert np.isnan(recording.signal[90]).all()


def test_blocks_of_one_take(tmp_path):
    write(tmp_path / "grip.csv")
    dataset = load(tmp_path, pattern="{label}.csv", blocks=3, block_gap_ms=150)
    assert dataset.notes[0].startswith("Optimistic:")
    blocks = [(s.start, s.stop, s.repetition) for s in dataset.read(1)[0].segments]
    assert blocks == [(0, 180, 1), (210, 390, 2), (420, 600, 3)]
    with pytest.raises(UserError, match=r"Lower data\.blocks"):
        only(tmp_path, pattern="{label}.csv", blocks=20)
    whole, cut = (emgjax.load_dataset("simulated", blocks=blocks) for blocks in (None, 2))
    assert whole.fingerprint(1) != cut.fingerprint(1)


def test_01_is_1_unless_there_is_a_1(tmp_path):
    def subjects(**options):
        return load(tmp_path, pattern="{subject}/{session}/{label}.csv", **options).subjects

    for folder in ("01/1", "02/01", "02/1"):
        write(tmp_path / folder / "a.csv")
    assert (subjects(), subjects(subjects="01"), subjects(subjects=2)) == ((1, 2), (1,), (2,))
    write(tmp_path / "1/01/a.csv")
    assert subjects() == (1, 2, "01")
    assert (subjects(subjects="01"), subjects(subjects=1)) == (("01",), (1,))
    dataset = load(tmp_path, pattern="{subject}/{session}/{label}.csv")
    assert [[r.session for r in dataset.read(s)] for s in (1, 2)] == [[1], [1, "01"]]
    assert "different subjects" in dataset.notes[0]
    assert emgjax.load_dataset("simulated", subjects="01").subjects == (1,)


def test_01_from_arrays():
    def gathered(*who):
        return emgjax.dataset_from_recordings(
            [emgjax.recording_from_arrays(SIGNAL, 1, subject=a, session=b) for a, b in who], rate=1
        )

    assert gathered(("01", "01"), ("02", 1)).fingerprint(1) == gathered((1, 1)).fingerprint(1)
    both = gathered(("01", "02"), ("01", 2), (1, 1))
    assert both.subjects == (1, "01")
    assert [(r.subject, r.session) for r in both.read("01")] == [("01", "02"), ("01", 2)]


@pytest.mark.parametrize("name", ["01", "00", "1.10", "1_2", "1e3", "true", "nan", "O'Hara", "é"])
def test_any_name_survives_the_command_line(name):
    present = (0, 1, 12, name)
    for text, expected in ((name, [name]), (f"({name},12)", [name, 12])):
        _, overrides = split_overrides([f"--config.data.subjects={text}"])
        wanted = DataOptions(subjects=overrides["data.subjects"]).subjects
        assert [find_name(subject, present) for subject in wanted] == expected


def test_plain_names_reach_the_config_as_literals():
    """A run's default folder is named after these values."""
    for text, value in {
        "1": 1,
        "[1, 2]": [1, 2],
        "(3)": 3,
        "a,01": ("a", "01"),
        "None": None,
    }.items():
        assert split_overrides([f"--config.data.subjects={text}"])[1] == {"data.subjects": value}
