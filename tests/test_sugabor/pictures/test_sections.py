"""sugaborqc's picture of traces: its signal, noise and time shifts against known ones."""

import numpy as np
import pytest

from suflows._formats.source import open_files
from sugabor._commands.sugaborqc import _section
from sugabor._pictures.measures import Section, Spectra
from sugabor._pictures.sections import data_figure
from sugabor._pictures.signal_fraction import signal_fraction
from sugabor._pictures.time_shifts import time_shifts

from support import DT, su

NS = 1000
FREQS = np.fft.rfftfreq(NS, DT)


def section(data, title="After", start=0.0):
    rows = np.arange(len(data))
    return Section(title, data, DT, start, rows, 1, rows[:-1])


def noise(traces, seed=0, ns=NS):
    return np.random.default_rng(seed).standard_normal((traces, ns))


def delayed(data, delays, amplitude=1):
    return np.fft.irfft(
        np.fft.rfft(data) * amplitude * np.exp(-2j * np.pi * np.outer(delays, FREQS))
    )


def events(traces, dip=0.0):
    """Of power 1 from 10 to 60 Hz, and none elsewhere."""
    return delayed(noise(1, 9), dip * np.arange(traces), (FREQS > 10) & (FREQS < 60))


def read(path, raw, tstart=None):
    path.write_bytes(raw)
    return _section("Input", open_files([str(path)], "auto", None, tstart))


@pytest.mark.parametrize("dip", [0, 0.0047])
def test_the_share_of_signal_is_found_along_the_dip(dip):
    spectra = Spectra(events(60, dip) + 0.5 * noise(60), DT, 0)
    fraction, significant = signal_fraction(spectra, np.arange(59))
    inside, outside = (spectra.freqs > 20) & (spectra.freqs < 50), spectra.freqs > 80
    assert fraction[:, inside].mean() == pytest.approx(1 / 1.25, abs=0.06)
    assert significant[:, inside].all() and significant[:, outside].mean() < 0.02


@pytest.mark.parametrize("traces", [2, 12, 100])
def test_steering_makes_no_signal_out_of_narrow_noise(traces):
    data = delayed(noise(traces), [0], np.exp(-(((FREQS - 25) / 10) ** 2)) + 0.01)
    assert signal_fraction(Spectra(data, DT, 0), np.arange(traces - 1))[1].mean() < 0.02


def test_time_shifts_are_found_by_trace_and_gate():
    before, delays = events(12) + 0.1 * noise(12), np.linspace(-0.011, 0.007, 12)
    after = np.hstack([before[:, :500], delayed(before, delays)[:, 500:]])
    after[3] = 0
    early, _, late = time_shifts(section(before), section(after))
    assert np.isnan(late[3]) and np.nanmax(np.abs(early)) < 1e-4
    assert np.delete(late, 3) == pytest.approx(np.delete(delays, 3), abs=3e-4)


def test_zero_phase_whitening_and_a_later_start_shift_nothing():
    before = events(6) + 0.1 * noise(6)
    after = delayed(before, [0], 1 + (FREQS / 20) ** 2)[:, 50:]
    assert np.abs(time_shifts(section(before), section(after, start=0.1))).max() < 5e-4


def test_the_picture_says_what_it_could_not_measure():
    figure = data_figure([section(noise(24), "Before"), section(events(24) + noise(24, 1))])
    remarks = [text.get_text() for axes in figure.axes for text in axes.texts]
    assert remarks[:3] == ["Before: neighbors share nothing; total shown"] * 3
    assert len(remarks) == 4 and "same traces" in remarks[3]
    spectra = [axes for axes in figure.axes if axes.get_xlabel() == "Frequency (Hz)"]
    labels = {line.get_label() for axes in spectra for line in axes.lines}
    assert labels == {"Before: total", "After: signal", "After: noise"}


def test_a_large_input_keeps_neighbors_within_their_gathers(tmp_path):
    data, number = noise(2500, ns=20), np.arange(2500)
    data[17] = 0
    found = read(tmp_path / "a.su", su(data, fldr=number // 25, cdp=number, delrt=40), tstart=3)
    assert (found.stride, found.start) == (8, 3)
    assert list(found.numbers[found.even]) == list(range(0, 2500, 8))
    assert np.allclose(found.data, data[found.numbers])
    expected = [k for k in range(0, 2500, 8) if k != 16 and k % 25 != 24]
    assert list(found.numbers[found.pairs]) == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 2), (3, 5), (1, 300), (2, 64)])
def test_tiny_inputs_and_lone_spikes_are_measured(shape):
    spike = np.zeros(shape)
    spike[:, 0] = 1
    for data in (noise(shape[0], ns=shape[1]), spike):
        spectra = Spectra(data, DT, 0)
        assert np.isfinite(signal_fraction(spectra, np.arange(len(data) - 1))[0]).all()
        shifts = time_shifts(section(data), section(data))
        assert shifts is None or np.nanmax(np.abs(shifts)) < 1e-5
