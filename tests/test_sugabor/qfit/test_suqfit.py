"""suqfit against known answers."""

import csv

import numpy as np
import pytest
from scipy import signal

import sugabor
from sugabor._qfit.inference import Fits
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.score import match

from support import (
    DT,
    difference,
    level,
    output,
    panel,
    process,
    records,
    refused,
    run,
    samples,
    su,
)

TIMES = DT * np.arange(1001)
FREQS = synthetic.spectrum_axis(1001, DT)


@pytest.fixture
def fit(tmp_path):
    """A function that runs suqfit, and returns its traces and the rows of its table."""

    def fitted(options, data, dt=DT, **words):
        out = output(f"suqfit table={tmp_path}/q.csv {options}", su(data, dt, **words))
        return samples(out), list(csv.DictReader((tmp_path / "q.csv").read_text().splitlines()))

    return fitted


def q_values(rows):
    """Q, q_low and q_high of the resolved rows: (3, rows)."""
    names = ("q", "q_low", "q_high")
    return np.array([[float(row[k]) for k in names] for row in rows if row["status"] == "ok"]).T


@pytest.mark.parametrize(("q", "dt", "fdom"), [(25, 0.001, 45), (60, 0.002, 35), (120, 0.004, 25)])
@pytest.mark.parametrize("method", ["likelihood", "lsq"])
def test_a_gather_gives_its_q(fit, q, dt, fdom, method):
    data = panel(24, round(2 / dt), dt, q, fdom, snr=30)[0]
    (best,), (low,), (high,) = q_values(fit(f"key=fldr fit={method}", data, dt)[1])
    assert best == pytest.approx(q, rel=0.07 if method == "likelihood" else 0.12)
    assert low < best < high < 1.5 * low


def test_intervals_of_single_traces_cover_the_true_q_and_are_not_needlessly_wide(fit):
    best, low, high = q_values(fit("out=input", panel(120, snr=10)[0])[1])
    assert len(best) > 110
    assert np.mean((low < 60) & (high > 60)) > 0.9
    assert np.median(np.log(high / low)) < 8 * np.log(best).std()


def test_noise_is_suppressed_and_the_phase_is_right():
    data, truth = panel(snr=5)
    tie = match(process("suqfit", data), truth, DT)
    assert tie > 0.8
    assert tie > match(process("sugabor", data), truth, DT) + 0.3


@pytest.mark.parametrize("options", ["", "zerophase=sweep"])
def test_smooth_qfit_is_the_same_estimator(options):
    raw = su(panel(snr=10)[0])
    assert output(f"sugabor smooth=qfit {options}", raw) == output(f"suqfit {options}", raw)


@pytest.mark.filterwarnings("ignore::sugabor.Notice")
@pytest.mark.parametrize(
    "options", [{"smooth": "qfit"}, {"smooth": "qfit", "key": "ns"}, {"f": "auto"}]
)
def test_only_suqfit_works_out_an_interval_of_q(monkeypatch, options):
    calls = []
    intervals = Fits.intervals

    def counted(fits):
        calls.append(fits)
        return intervals(fits)

    monkeypatch.setattr(Fits, "intervals", counted)
    data = panel(4, snr=10)[0]
    sugabor.deconvolve(data, DT, **options)
    assert not calls
    sugabor.fit_q(data, DT)
    assert calls


@pytest.mark.parametrize("options", ["", "key=fldr", "fit=lsq"])
def test_data_without_attenuation_give_no_q(fit, options):
    white = np.random.default_rng(2).standard_normal((24, 1001))
    red = synthetic.filtered(white, 1 / np.hypot(1, FREQS / 20))
    for data in (white, red, panel(q=1e9)[0], panel()[0][:, ::-1]):
        out, rows = fit(options, data)
        assert np.mean([row["status"] == "ok" for row in rows]) < 0.05
        assert all(row["q"] == row["q_low"] == "" for row in rows if row["status"] != "ok")
        assert np.isfinite(out).all()


def test_spreading_and_applied_gain_do_not_move_q(fit):
    rng = np.random.default_rng(3)
    truth = synthetic.reflectivity(rng, 24, 1001)
    data = synthetic.panel(rng, truth / (TIMES + 0.1), DT, 60, 35, 20)
    for gained in (data, data * (TIMES + 0.01) ** 2):
        assert q_values(fit("key=fldr", gained)[1])[0] == pytest.approx(60, rel=0.08)


def test_a_quiet_zone_stays_quiet():
    rng = np.random.default_rng(4)
    truth = synthetic.reflectivity(rng, 24, 1001) * np.where(abs(TIMES - 1) < 0.3, 0.25, 1)
    out = process("suqfit f=2,5,70,100 ftime=1,1.01", synthetic.panel(rng, truth, DT, 80, 35, 1e3))
    assert level(out, 0.85, 1.15) / level(out, 0.3, 0.6) == pytest.approx(0.25, abs=0.08)


def departed(kind):
    """Traces that depart from the fit's model in one way, and their true reflectivity."""
    rng = np.random.default_rng(5)
    truth = synthetic.reflectivity(rng, 24, 1001)
    q = np.where(TIMES < 0.7, 30.0, 130.0) if kind == "layers" else 60
    data = synthetic.panel(rng, truth, DT, q, 35, 15)
    if kind == "ground roll":
        data += 4 * data.std() * synthetic.ground_roll(rng, np.linspace(0.3, 1.8, 24), 1001, DT, 35)
    if kind == "hum":
        data += 0.3 * data.std() * np.sin(2 * np.pi * (50 * TIMES + rng.random((24, 1))))
    if kind == "band-pass":
        data = synthetic.filtered(data, np.interp(FREQS, (4, 8, 70, 90), (0, 1, 1, 0)))
    if kind == "ringing":
        data = signal.lfilter([1], [1, *[0] * 24, 0.6], data)
    return data, truth


@pytest.mark.parametrize("kind", ["layers", "ground roll", "hum", "band-pass", "ringing"])
def test_it_beats_hyperbolic_smoothing_where_the_model_is_wrong(kind):
    data, truth = departed(kind)
    ours, smoothed = process("suqfit", data), process("sugabor", data)
    for shift in (0, 0.04):
        assert match(ours, truth, DT, shift) > match(smoothed, truth, DT, shift)


def test_the_table_names_groups_and_counts_live_traces(fit):
    data = panel(12, snr=30)[0]
    data[0] = data[8:] = 0
    words = {"fldr": np.repeat([7, 8, 9], 4), "ep": 2}
    rows = fit("key=fldr,ep", data, **words)[1]
    assert ",".join(rows[0]) == "group,traces,q,q_low,q_high,misfit,status"
    found = [(row["group"], row["traces"], row["status"]) for row in rows]
    assert found == [("7_2", "3", "ok"), ("8_2", "4", "ok"), ("9_2", "0", "dead")]
    assert [row["group"] for row in fit("", data)[1]] == [str(k) for k in range(1, 13)]


def test_qkey_changes_that_word_alone(fit):
    data = panel(6, snr=30)[0]
    data[2] = np.random.default_rng(0).standard_normal(1001)
    before = records(su(data, swdep=99))
    after = records(output("suqfit out=input qkey=swdep", before.tobytes())).copy()
    assert after["swdep"].tolist() == [round(float(row["q"] or 0)) for row in fit("", data)[1]]
    assert after["swdep"][2] == 0 < after["swdep"][0]
    after["swdep"] = 99
    assert after.tobytes() == before.tobytes()


def test_without_a_table_one_line_gives_q():
    (line,) = run("suqfit key=fldr", su(panel(snr=30)[0])).message.splitlines()
    assert float(line.split()[3].rstrip(",")) == pytest.approx(60, rel=0.06)


def test_a_known_q_is_used_and_reported(fit):
    data, truth = panel(snr=10)
    (right, rows), (wrong, _) = fit("q=60", data), fit("q=30", data)
    assert (q_values(rows) == 60).all()
    assert match(right, truth, DT) > match(wrong, truth, DT) + 0.2


def test_fitband_keeps_other_frequencies_out_of_q(fit):
    rng = np.random.default_rng(6)
    data = panel(snr=100)[0]
    low = synthetic.filtered(rng.standard_normal(data.shape), FREQS < 14) * np.exp(-3 * TIMES)
    data += 10 * data.std() * low / low.std()
    assert q_values(fit("key=fldr fitband=30,120", data)[1])[0] == pytest.approx(60, rel=0.07)
    refused(run("suqfit fitband=400,500", su(data)), 2, "Nyquist")


def test_out_wavelet_is_the_source_and_qcomp_leaves_it_in(fit):
    data, truth = panel(snr=1000)
    source = synthetic.minimum_phase_spectrum(synthetic.source_spectrum(FREQS, 35))
    wavelets = fit("key=fldr out=wavelet", data)[0]
    assert np.corrcoef(wavelets[0, :100], np.fft.irfft(source)[:100])[0, 1] > 0.97
    assert np.abs(wavelets).max(axis=1) == pytest.approx(1)
    stationary = synthetic.filtered(truth, source)
    assert match(fit("key=fldr out=qcomp", data)[0], stationary, DT) > 0.93
    assert match(data, stationary, DT) < 0.5


def test_an_ensemble_too_large_to_hold_gives_one_row_and_the_same_traces(fit):
    data = panel(snr=20)[0]
    small, (few,) = fit("key=fldr", data)
    large, (many,) = fit("key=fldr", np.tile(data, (140, 1)))
    assert many["traces"] == "3360"
    assert float(many["q"]) == pytest.approx(float(few["q"]), rel=0.03)
    assert difference(large[-24:], large[:24]) < 1e-5
    assert np.corrcoef(large[:24].ravel(), small.ravel())[0, 1] > 0.9


def test_a_table_keeps_the_rows_before_damage_and_survives_a_refusal(tmp_path):
    table, raw = tmp_path / "q.csv", su(panel(6)[0])
    refused(run(f"suqfit table={table}", raw[:-10]), 1, "trace 6")
    kept = table.read_text()
    assert len(kept.splitlines()) == 6
    refused(run(f"suqfit table={table}", b""), 1, "empty")
    assert table.read_text() == kept
    assert list(tmp_path.iterdir()) == [table]
    refused(run(f"suqfit table={tmp_path}/no/q.csv", raw), 1, "cannot write")
