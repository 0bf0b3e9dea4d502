"""Folders of files that come in pairs, or that differ in unit."""

from types import SimpleNamespace

import edfio
import numpy as np
import pytest
from format_files import SIGNAL, opened, write_wfdb, write_xlsx

from emgjax._common.errors import UserError
from emgjax.data.options import DataOptions
from emgjax.live.predict import read_recording


@pytest.mark.parametrize("pattern", ["{label}.*", "{label}.dat", "{label}.hea"])
def test_wfdb_record_counts_once(tmp_path, pattern):
    for label in ("fist", "open"):
        write_wfdb(tmp_path / label)
    dataset = opened(tmp_path, pattern=pattern)
    assert len(dataset.read(1)) == 2 and not any("Passed over" in note for note in dataset.notes)


def test_workbook_beside_text_is_passed_over_and_other_formats_are_named(tmp_path):
    (tmp_path / "a.yaml").write_text("[]")
    with pytest.raises(UserError, match="is YAML"):
        opened(tmp_path)
    write_xlsx(tmp_path / "notes.xlsx")
    np.savez(tmp_path / "a.npz", emg=SIGNAL, label=np.arange(200) // 100, fs=100)
    assert [recording.source for recording in opened(tmp_path).read(1)] == ["a.npz"]


def write_edf(path, *units):
    signals = []
    for values, unit in zip(SIGNAL.T, units, strict=True):
        top = {"mV": 100, "uV": 100_000}[unit]
        ranges = {"physical_range": (-top, top), "digital_range": (-100, 100)}
        physical = values.astype(float) * top / 100
        signals.append(edfio.EdfSignal(physical, 100, physical_dimension=unit, **ranges))
    edfio.Edf(signals).write(path)


def test_all_take_the_first_files_unit(tmp_path):
    write_edf(tmp_path / "a.edf", "uV", "uV", "uV")
    write_edf(tmp_path / "b.edf", "mV", "uV", "mV")
    dataset = opened(tmp_path, pattern="{label}.edf")
    first, second = dataset.read(1)
    recogniser = SimpleNamespace(setup=dataset.setup, data_options=DataOptions(), channels=3)
    new = read_recording(recogniser, tmp_path / "b.edf", DataOptions(), None)
    for signal in (first.signal, second.signal, new):
        np.testing.assert_allclose(signal, 1000 * SIGNAL, atol=0.02)
    assert not first.notes and "converted to uV" in second.notes[-1]
