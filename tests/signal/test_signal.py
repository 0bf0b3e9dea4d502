import dataclasses
import tracemalloc

import numpy as np
import pytest
import toy
from scipy import signal as dsp
from scipy.linalg import fractional_matrix_power, logm

import emgjax
from emgjax import Recording
from emgjax._common.recording import Segment
from emgjax.signal import (
    Filter,
    Setup,
    covariance,
    design_filters,
    fit_normaliser,
    get,
    mav,
    normalise,
    perturb,
    prepare,
    sliding_windows,
    spectrum,
    transform,
)
from emgjax.signal._covariance import _matrices, fit_whitener, to_tangent
from emgjax.signal._inputs import SHIPPED
from emgjax.signal._windows import cut

SETUP = Setup("simulated", 1000, (1, 4), mains_hz=60)
NOISE = np.random.default_rng(0).normal(size=(3000, 4)).astype(np.float32)


def test_the_papers_chain_passes_emg_and_stops_offset_and_mains():
    sections = design_filters(SETUP, highpass_order=1, lowpass_hz=300, lowpass_order=3)
    gain = np.abs(dsp.sosfreqz(sections, [0, 20, 60, 120, 300], fs=1000)[1])
    np.testing.assert_allclose(gain, [0, 0.5**0.5, 0, 0.985, 0.5**0.5], atol=0.01)


def test_the_filter_is_causal_and_does_not_care_how_it_is_fed():
    sections = design_filters(SETUP)
    signal = NOISE + 30000
    signal[1000:1010, 2] = np.nan
    whole, stream = Filter(sections)(signal), Filter(sections)
    pieces = [stream(signal[start : start + 7]) for start in range(0, 2100, 7)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole[:2100])
    assert np.isnan(whole).any(1).sum() == 10 and np.nanmax(np.abs(whole)) < 6


def test_edges_beyond_nyquist_are_noted_or_refused():
    slow, notes = dataclasses.replace(SETUP, rate=200), []
    design_filters(slow, lowpass_hz=300, warn=notes.append)
    assert "lowpass_hz=300" in notes[0]
    with pytest.raises(emgjax.UserError, match="Nyquist"):
        design_filters(slow, highpass_hz=150)


@pytest.mark.parametrize("kind", ["envelope", "prefiltered"])
def test_what_the_device_has_filtered_is_left_alone(kind):
    data = emgjax.dataset_from_recordings([emgjax.recording_from_arrays(NOISE + 9, 1)], rate=1000)
    data = dataclasses.replace(data, setup=dataclasses.replace(data.setup, **{kind: True}))
    np.testing.assert_array_equal(prepare(data).inputs.signal[:, 0], NOISE + 9)


def test_mav_maps_lie_on_the_grid_without_the_offset():
    signal = np.tile([[1.0], [-1.0]], (10, 1)) * np.arange(4) + 50
    setup = dataclasses.replace(SETUP, grid=(2, 2))
    maps = transform(mav, sliding_windows(signal, 10), setup, rows=np.array([0, 4]))
    np.testing.assert_allclose(maps[..., 0], [[[0, 1], [2, 3]]] * 2)


def test_the_spectrum_peaks_at_a_sines_frequency():
    sine = np.sin(2 * np.pi * 50 * np.arange(200) / 1000)
    assert spectrum(sine[None, None], SETUP).argmax() == 10


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("flat_channel", [False, True])
def test_normalised_inputs_are_finite_and_free_of_the_unit(name, flat_channel):
    results = []
    for unit in (1e-6, 1e4):
        signal = NOISE * unit * [1, 2, 3, not flat_channel]
        x = transform(name, sliding_windows(signal, 151), SETUP, rows=np.arange(0, 2800, 40))
        normaliser = fit_normaliser(x, get(name).normalise)
        results.append(normalise(normaliser, x))
        assert np.isfinite(normalise(normaliser, 0 * x)).all()
    np.testing.assert_allclose(*results, atol=2e-2)


@pytest.mark.parametrize("power", [0.0, 0.1])
def test_the_tangent_map_against_scipy(power):
    triangles = covariance(NOISE[:1500].reshape(10, 150, 4).mT, SETUP)
    whitener = fit_whitener(triangles)
    whitened = whitener[1, 0] @ _matrices(triangles)[3, 1, 0] @ whitener[1, 0]
    flat = (
        (fractional_matrix_power(whitened, power) - np.eye(4)) / power if power else logm(whitened)
    )
    ours = to_tangent(whitener, power, triangles)[3, 1, 0]
    np.testing.assert_allclose(ours[:2], flat[0, :2] * [1, 2**0.5], atol=1e-4)


def test_a_filter_by_one_product_is_the_same_filter():
    sections, x = design_filters(1000, notch_hz=50), NOISE[:1000] + 3000
    x[420] = np.nan
    quick = Filter(sections, usual=50)
    chunks = [quick(chunk) for chunk in np.split(x, [7, *range(50, 1000, 50)])]
    np.testing.assert_allclose(np.vstack(chunks), Filter(sections)(x), atol=1e-6)


def test_a_sine_lands_in_its_own_band():
    sine = np.sin(2 * np.pi * 130 * np.arange(151) / 1000) * np.ones((1, 4, 1))
    power = covariance(sine, SETUP)[0, :, 0, 0]
    assert power[1] > 0.97 * power.sum()


def test_a_large_grid_is_split_into_groups_of_one_band():
    windows = np.random.default_rng(0).normal(size=(2, 64, 151))
    assert covariance(windows, SETUP).shape == (2, 1, 4, 136)
    assert covariance(windows[:, :24], SETUP).shape == (2, 3, 2, 78)


def test_windows_respect_steady_parts_repetitions_and_gaps():
    signal = np.ones((100, 1), np.float32)
    signal[85] = np.nan
    segments = Segment(0, 30, "a", 1, 0, 25), Segment(30, 55, "b", 1, 35, 55)
    recording = Recording(signal, (*segments, Segment(55, 100, "a", 2, 55, 100)))
    columns, notes = cut(recording, span=10, stride=10, sequence_stride=5)
    assert columns["start"][columns["regular"]].tolist() == [0, 10, 40, 60, 70, 90]
    assert columns["start"][~columns["steady"]].tolist() == [20, 25, 30]
    assert columns["segment"][columns["start"] == 25] == 1 and 50 not in columns["start"]
    assert "1 samples are missing" in notes[0]


def test_a_recording_shorter_than_a_window_is_named():
    short = emgjax.recording_from_arrays(np.ones((20, 4)), "fist", repetitions=9)
    short = dataclasses.replace(short, source="short.csv")
    data = emgjax.dataset_from_recordings([*toy.dataset((1,)).read(1), short], rate=toy.RATE)
    notes = []
    prepare(data, "mav", warn=notes.append)
    assert any("short.csv" in note and "repetition 9" in note for note in notes)
    with pytest.raises(emgjax.UserError, match="no steady stretch"):
        prepare(data, "mav", window_ms=5000)


@pytest.mark.parametrize("name", ["raw", "mav"])
def test_memory_follows_the_recordings_and_not_the_overlap(name):
    signal = np.random.default_rng(0).normal(size=(40000, 8))
    data = emgjax.dataset_from_recordings([emgjax.recording_from_arrays(signal, 1)], rate=1000)
    tracemalloc.start()
    prepared = prepare(data, name, window_ms=400, stride_ms=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(prepared.inputs) == 39601 and peak < 39601 * 400 * 8 * 4 / 10


def test_perturbations_do_what_they_say():
    rng, one = np.random.default_rng(0), np.eye(8)[None, 3]
    shifted = perturb(one, rng, (1, 8), shift=1.0)[0]
    assert shifted[2:5].sum() == pytest.approx(1) and 0 < shifted[3] < 1
    dropped = perturb(np.ones((1, 400)), rng, (1, 400), channel_dropout=0.25)
    assert np.mean(dropped == 0) == pytest.approx(0.25, abs=0.06)
    louder = perturb(np.ones((1, 8)), rng, (1, 8), gain=0.5)
    assert np.ptp(louder) == 0 and louder[0, 0] != 1
