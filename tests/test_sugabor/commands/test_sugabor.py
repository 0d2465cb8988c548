"""sugabor on synthetics with a known answer, including the claims of the papers."""

import os
import subprocess

import numpy as np
import pytest

from suflows._formats import reader
from suflows._formats.source import open_files
from suflows._running import ensembles
from suflows._running.runner import LocalRunner
from sugabor._jobs.gabor import GaborOptions, make_job
from sugabor._screening.findings import reported
from sugabor._steps.report.warnings import watched
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.score import band_limited, match

from support import (
    DT,
    difference,
    level,
    needs_su,
    output,
    panel,
    process,
    records,
    refused,
    run,
    samples,
    scatter,
    su,
    survey,
)


@pytest.mark.parametrize(("dt", "ns"), [(0.001, 2000), (0.002, 1000), (0.004, 600)])
def test_the_defaults_recover_the_reflectivity(dt, ns):
    data, truth = panel(12, ns, dt)
    out = process("sugabor", data, dt)
    assert match(out, truth, dt, 0.04) > 0.87 > match(data, truth, dt, 0.04) + 0.2
    assert np.sum(out**2, axis=1) == pytest.approx(np.sum(data**2, axis=1), rel=1e-4)


@pytest.mark.parametrize(
    "option",
    [
        "twin=0.12", "ninc=4", "slope=6 power=0.167", "power=1", "extend=3", "corridor=40",
        "tsmo=0.6", "fsmo=4", "stab=0.001", "window=gaussian", "spectrum=burg order=12", "passes=2",
        "average=median", "smooth=boxcar tsmo=0.6", "smooth=boxcar qpre=60", "key=fldr",
    ],
)  # fmt: skip
def test_each_option_has_an_effect_and_still_deconvolves(option):
    data, truth = panel(12)
    out = process(f"sugabor {option}", data)
    assert difference(out, process("sugabor", data)) > 1e-3
    assert match(out, truth, DT, 0.04) > 0.85


def test_padding_changes_only_the_ends_and_needs_overlapped_windows():
    data = panel(12)[0]
    padded, bare = (process(f"sugabor ninc=4 scale=none pad={pad}", data) for pad in (0.5, 0))
    assert difference(bare[:, 200:800], padded[:, 200:800]) < 0.02 < difference(bare, padded)
    assert "ninc=2" in run("sugabor pad=0", su(data)).message


def test_prewhitening_with_the_right_q_improves_a_long_boxcar():
    data, truth = panel(12)
    plain, pre = (process(f"sugabor smooth=boxcar {q}", data) for q in ("", "qpre=60"))
    assert match(pre, truth, DT, 0.04) > match(plain, truth, DT, 0.04) + 0.03


def test_zero_phase_keeps_a_symmetric_wavelet_in_place():
    truth = panel(12)[1]
    freqs = synthetic.spectrum_axis(1001, DT)
    data = synthetic.filtered(truth, 1 / (1 + (freqs / 25) ** 2))
    assert match(process("sugabor phase=zero", data), truth, DT) > 0.93
    assert match(process("sugabor", data), truth, DT) < 0.6


def test_boxcar_smoothing_boosts_a_quiet_zone_and_hyperbolic_does_not():
    rng = np.random.default_rng(3)
    truth = synthetic.reflectivity(rng, 12, 1200)
    truth[:, 450:750] *= 0.25
    data = synthetic.panel(rng, truth, DT, 70, 35, 500)

    def ratio(option):
        out = band_limited(process(f"sugabor {option}", data), DT)
        return 2 * level(out, 1.05, 1.4) / (level(out, 0.3, 0.7) + level(out, 1.7, 2.1))

    assert ratio("") == pytest.approx(0.25, abs=0.1)
    assert ratio("smooth=boxcar tsmo=0.3") > 0.6


def test_noise_ahead_of_the_first_break_stays_quiet():
    data = panel(12, snr=30)[0]
    data[:, :400] = 0.01 * data[:, 400:500].std() * np.random.default_rng(0).normal(size=(12, 400))
    out = process("sugabor", data)
    assert level(out, 0, 0.6) < 0.5 * level(out, 1, 1.8)


def test_the_operator_is_constant_outside_the_gate_and_blind_to_it():
    data = panel(1)[0]
    command = "sugabor tmin=0.5 tmax=1.5 out=operator"
    operator = process(command, data)
    assert difference(operator[:, :250], operator[:, :1]) < 1e-5
    assert difference(operator[:, 750:], operator[:, -1:]) < 1e-5
    assert difference(operator[:, 0], operator[:, -1]) > 0.1
    data[:, :200] *= 3
    assert difference(process(command, data), operator) < 1e-3
    refused(run("sugabor tmin=500", su(data)), 2, "seconds", "0 to 2 s")


def test_scale_none_gives_unit_amplitude_whatever_the_input():
    noise = np.random.default_rng(0).standard_normal((12, 1001))
    for option in ("", "key=fldr"):
        assert process(f"sugabor scale=none {option}", 3e7 * noise).std() == pytest.approx(
            1.15, 0.1
        )


def test_a_spectrum_panel_has_labelled_axes_and_shows_the_event():
    times = 0.1 + DT * np.arange(1001)
    data = np.cos(2 * np.pi * 47 * times) * np.exp(-(((times - 1.2) / 0.1) ** 2))
    out = records(output("sugabor out=spectrum", su(np.array([data, 0 * data]), delrt=100)))
    first, second = np.split(out, 2)
    trace, sample = np.unravel_index(first["data"].argmax(), first["data"].shape)
    assert first["f2"][0] + trace * first["d2"][0] == pytest.approx(47, abs=1)
    assert first["f1"][0] + sample * first["d1"][0] == pytest.approx(1.2, abs=0.01)
    assert first["f2"][0] != 0  # suximage would fall back on tracl
    assert not second["data"].any()
    assert len(records(output("sugabor out=spectrum key=fldr", survey(panel(12)[0])))) == len(out)


def filter_gain(options):
    """Frequencies, and the band-pass in dB as (frequencies, samples), from two operator panels."""
    raw = su(panel(1, 2001)[0])
    command = "sugabor out=operator extend=5 ninc=2"
    plain, cut = (records(output(f"{command} {x}", raw)) for x in ("", options))
    return plain["d2"] * np.arange(len(plain)), 20 * np.log10(cut["data"] / plain["data"] + 1e-30)


@pytest.mark.parametrize(
    ("options", "time", "high"),
    [
        ("", 1, (80, 120)),
        ("", 2, (40, 60)),
        ("", 0.5, (160, 240)),
        ("", 0.2, (187.5, 250)),  # three quarters of Nyquist, and Nyquist
        ("", 3.6, (30, 30 + 20 / 3)),  # three times the low cut, and a third of the band more
        ("ftime=0.8,1.6", 0.3, (100, 150)),
        ("ftime=0.8,1.6", 3, (50, 75)),
        ("fphase=minimum", 1, (80, 120)),
    ],
)
def test_the_band_pass_has_its_points_where_asked(options, time, high):
    freqs, gain = filter_gain(f"f=4,10,80,120 {options}")
    at = np.interp([4, 10, 20, *high], freqs, gain[:, round(time / DT)])
    assert at[[1, 2, 3]] == pytest.approx([-3, 0, -3], abs=0.2)
    assert at[[0, 4]] == pytest.approx([-80, -80], abs=0.5)


def test_a_minimum_phase_band_pass_delays_and_a_zero_phase_one_does_not():
    data = panel(12)[0]
    plain = process("sugabor", data)
    zero, causal = (process(f"sugabor f=0,5,70,100 fphase={x}", data) for x in ("zero", "minimum"))
    assert match(zero, plain, DT) > 0.85
    assert match(causal, plain, DT) < 0.5 < match(causal, plain, DT, 0.04)


def test_band_pass_limits_are_reported():
    raw = su(panel(1)[0])
    assert "187.5,250" in run("sugabor f=3,6,240,400", raw).message
    refused(run("sugabor f=200,300,900,990", raw), 2, "Nyquist")


def test_an_ensemble_operator_gives_steadier_phase_under_uneven_noise():
    rng = np.random.default_rng(5)
    clean = np.repeat(panel(1, snr=1e6)[0], 24, axis=0)
    noise = synthetic.noise_for(clean, 1) * np.geomspace(1e-3, 0.1, 24)[:, None]
    data = clean + noise * rng.standard_normal(clean.shape)
    single, shared = (
        band_limited(process(f"sugabor {key}", data, fldr=1), DT, (5, 10, 35, 45))
        for key in ("", "key=fldr")
    )
    assert scatter(shared) < 0.3 * scatter(single)


def test_ensembles_are_independent_and_the_last_is_not_lost():
    data, fldr = panel(12)[0], np.repeat([3, 8, 3], [5, 6, 1])
    together = process("sugabor key=fldr", data, fldr=fldr)
    for rows in (slice(0, 5), slice(5, 11), slice(11, 12)):
        assert difference(together[rows], process("sugabor key=trid", data[rows])) < 1e-4
        assert np.sum(together[rows] ** 2) == pytest.approx(np.sum(data[rows] ** 2), rel=1e-4)
    assert difference(together[11:], process("sugabor", data[11:])) < 1e-3


def test_mutes_and_delays_do_not_dilute_an_ensembles_average():
    """Copies of one trace, muted or cut to start late, give that trace's own operator."""
    trace = panel(1, 1300)[0][0]
    data = np.array([trace[:1000], trace[:1000], trace[300:], trace[125:1125]])
    data[1, :500] = 0
    shared = process("sugabor key=trid out=spectrum", data, delrt=[0, 0, 600, 250])
    own = process("sugabor out=spectrum", trace[None])
    assert difference(shared[:, 100:900], own[:, 100:900]) < 0.1


def in_process(path, options):
    source, written = open_files([str(path)]), []
    notes = LocalRunner(source, written.append, 2).write(make_job(source.layout, options, print))
    assert not list(watched(reported(notes), np.inf, False))
    return samples(b"".join(part.tobytes() for part in written))


@pytest.mark.parametrize("out", ["traces", "operator"])
@pytest.mark.parametrize("key", [(), ("fldr",)])
def test_block_size_and_spilling_do_not_change_the_result(key, out, tmp_path, monkeypatch):
    (tmp_path / "in.su").write_bytes(su(panel(24)[0], fldr=np.repeat([1, 2, 3], [3, 17, 4])))
    options = GaborOptions(key=key, out=out)
    expected = in_process(tmp_path / "in.su", options)
    monkeypatch.setattr(reader, "BLOCK_BYTES", 22_000)
    monkeypatch.setattr(ensembles, "HELD_BYTES", 30_000)
    assert difference(in_process(tmp_path / "in.su", options), expected) < 1e-5


def test_an_ensemble_cut_short_keeps_its_whole_traces():
    raw = su(panel(12)[0])
    done = run("sugabor key=fldr", raw[:-100])
    refused(done, 1, "trace 12 ")
    assert done.stdout == output("sugabor key=fldr", raw[: len(raw) // 12 * 11])


def test_sugabordecon_is_the_same_program_and_never_hands_over():
    raw = su(panel(2)[0])
    assert output("sugabordecon", raw) == output("sugabor", raw)
    refused(run("sugabordecon fmin=5", raw), 2, "unknown parameter")


def test_cwp_parameters_hand_over_to_cwps_program(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/sugabor").write_text('#!/bin/sh\necho "cwp $*"; /bin/cat\n')
    (tmp_path / "bin/sugabor").chmod(0o755)
    (tmp_path / "p.par").write_text("band=4")
    ours = os.environ["PATH"].split(os.pathsep)[0]
    for env in ({"PATH": f"{ours}:{tmp_path}/bin"}, {"PATH": ours, "CWPROOT": str(tmp_path)}):
        for word in ("fmax=60", f"par={tmp_path}/p.par"):
            done = run(f"sugabor {word}", b"traces", env=env)
            assert done.stdout.decode() == f"cwp {word}\ntraces" and "handing over" in done.message
    refused(run("sugabor holder=1", env={"PATH": ours}), 2, "CWP", "time-frequency")


@needs_su
def test_between_real_su_programs():
    flow = "suplane | suaddnoise seed=2 | sugabordecon | sufilter | surange"
    done = subprocess.run(["bash", "-o", "pipefail", "-c", flow], capture_output=True, check=True)
    assert b"32 traces" in done.stdout and not done.stderr
