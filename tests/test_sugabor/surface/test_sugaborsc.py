"""sugaborsc against a line with planted stations."""

import re
import shlex
from functools import cache

import numpy as np
import pytest

from sugabor._synthetic.line import Earth, Line
from sugabor._synthetic.score import band_limited, match

from support import DT, difference, output, records, refused, run, samples, scatter, su

METHODS = ["lsq", "three", "four-wavelet", "four-q"]


@cache
def _line(**changes):
    earth = Earth(Line(**{"shots": 16, "channels": 32} | changes), np.random.default_rng(1))
    return (*next(earth.traces()), earth)


def line(**changes):
    data, truth, words, earth = _line(**changes)
    return data.copy(), truth, dict(words), earth


def small():
    data, _, words, _ = line(shots=5, channels=12)
    return data, words


def solve(options, data, words):
    return samples(output(f"sugaborsc {options}", su(data, **words)))


@pytest.fixture
def solved(tmp_path):
    """Traces, and the arrays of the model."""

    def both(options, data, words):
        out = solve(f"modelout={tmp_path}/m.npz {options}", data, words)
        with np.load(tmp_path / "m.npz") as archive:
            return out, dict(archive)

    return both


def in_decibels(model, term, spectra):
    """The rms over the signal band and the stations of useful fold, less what they all share."""
    band, good = (model["freqs"] > 10) & (model["freqs"] < 70), model[f"{term}_fold"] >= 6
    return 20 / np.log(10) * (spectra - spectra[good].mean(axis=0))[good][:, band].std()


def test_planted_spectra_and_q_come_back(solved):
    data, truth, words, earth = line()
    out, model = solved("", data, words)
    for side, term in enumerate(("source", "receiver")):
        found = model[f"{term}_spectrum"][:, 0]
        planted = earth.responses(side, np.arange(len(found)))
        planted = np.array([np.interp(model["freqs"], earth.freqs, row) for row in planted])
        assert in_decibels(model, term, found - planted) < 1 < in_decibels(model, term, planted) / 2
        assert np.abs(model[f"{term}_fold"] @ found).max() < 1e-3
    q = 1 / (model["inverse_q"] + model["midpoint_inverse_q"])
    ratio = (q / earth.q(model["midpoint_keys"][:, 0] - 1))[model["midpoint_fold"] >= 4]
    assert np.abs(np.log(ratio)).mean() < 0.08
    assert match(out, truth, DT) > 0.85


def test_wild_traces_barely_move_the_solution(solved):
    data, _, words, _ = line()
    before, clean = solved("", data, words)
    rng = np.random.default_rng(2)
    wild = rng.choice(len(data), len(data) // 50, replace=False)
    data[wild[::3]] = 1e4 * rng.standard_normal((len(wild[::3]), 1001))
    data[wild[1::3]] += 30 * np.sin(2 * np.pi * 60 * DT * np.arange(1001))
    data[wild[2::3], 500] = 1e3
    after, spoiled = solved("", data, words)
    for term in ("source", "receiver"):
        change = spoiled[f"{term}_spectrum"] - clean[f"{term}_spectrum"]
        assert in_decibels(clean, term, change[:, 0]) < 0.2
    assert spoiled["inverse_q"] == pytest.approx(clean["inverse_q"], rel=0.02)
    tame = [np.delete(x, wild, axis=0).ravel() for x in (before, after)]
    assert np.corrcoef(*tame)[0, 1] > 0.99


def test_strong_ground_roll_bends_neither_q_nor_the_tie(solved):
    data, truth, words, _ = line(roll=10)
    out, model = solved("", data, words)
    assert 1 / model["inverse_q"] == pytest.approx(50, rel=0.15)
    assert match(out, truth, DT) > 0.8


def test_phase_in_a_midpoint_gather_is_steadier_than_with_single_trace_operators():
    data, _, words, _ = line(v=1e9, roll=0, noisy=0.4)
    outputs = [
        samples(output(tool, su(data, **words))) for tool in ("sugaborsc", "suqfit", "sugabor")
    ]

    def phase_scatter(out):
        spectra = np.fft.rfft(out[:, 200:700] * np.hanning(500))[:, 15:45]
        phases = []
        for cdp in np.flatnonzero(np.bincount(words["cdp"]) >= 6):
            gather = spectra[words["cdp"] == cdp]
            phases += list(np.angle(gather @ gather.sum(axis=0).conj()))
        return np.std(phases)

    joint, fitted, smoothed = map(phase_scatter, outputs)
    assert joint < 0.7 * fitted and joint < 0.4 * smoothed


@pytest.mark.parametrize("method", METHODS)
def test_refinement_converges_and_every_pass_can_be_written(method):
    data, words = small()
    done = run(f"sugaborsc method={method} niter=9 passkey=mark verbose=1", su(data, **words))
    passes = records(done.stdout).reshape(10, -1)
    assert (passes["mark"] == np.arange(10)[:, None]).all()
    changes = np.diff(passes["data"], axis=0).std(axis=(1, 2)) / data.std()
    assert changes[-1] < min(0.02, changes[0] / 5)
    assert np.array_equal(passes["data"][2], solve(f"method={method} niter=2", data, words))
    misfits = [float(x) for x in re.findall(r"pass \d+: misfit ([\d.]+)", done.message)]
    assert len(misfits) >= 9 and misfits[-1] < misfits[0]
    if method != "lsq":
        assert misfits == sorted(misfits, reverse=True)


def test_the_published_methods_sharpen_the_wavelet_and_refinement_evens_the_stations():
    data, truth, words, _ = line(v=1e9, roll=0, snr=300, noisy=0)
    for method in METHODS[1:]:
        first, refined = (solve(f"method={method} niter={n}", data, words) for n in (0, 3))
        assert match(first, truth, DT, 0.04) > match(data, truth, DT, 0.04) + 0.2
        gather = words["cdp"] == 48
        assert scatter(band_limited(refined[gather], DT)) < 0.8 * scatter(
            band_limited(first[gather], DT)
        )


@pytest.mark.parametrize("method", ["lsq", "four-q niter=1"])
def test_the_order_of_traces_and_the_split_into_parts_do_not_matter(method):
    data, _, words, _ = line(shots=70, ns=400)
    order = np.random.default_rng(3).permutation(len(data))
    shuffled = solve(f"method={method}", data[order], {k: v[order] for k, v in words.items()})
    assert (shuffled - solve(f"method={method}", data, words)[order]).std() < 1e-3 * data.std()


def test_a_part_with_no_live_trace_adds_nothing():
    data, words = small()
    padded = np.vstack([np.zeros((2100, 1001)), data])
    more = {name: np.append(np.zeros(2100), value) for name, value in words.items()}
    for options in ("", "method=four-wavelet niter=1"):
        assert difference(solve(options, padded, more)[2100:], solve(options, data, words)) < 1e-4


def test_a_3d_layout_and_scalco_name_the_same_stations():
    data, words = small()
    expected = solve("", data, words)
    scale = np.where(np.arange(len(data)) % 2, 1, 10)
    mixed = {name: words[name] * scale for name in ("sx", "gx")} | {"scalco": -10 * scale}
    assert np.array_equal(solve("", data, words | mixed), expected)
    turned = {"sx": 70, "gx": 70, "sy": words["sx"], "gy": words["gx"]}
    assert difference(solve("", data, words | turned), expected) < 1e-3


@pytest.mark.parametrize("method", ["lsq", "four-q"])
def test_terms_and_zerophase(method):
    data, words = small()
    raw, options = su(data, **words), f"sugaborsc method={method}"
    everything = "source,receiver,midpoint,offset"
    flat = samples(output(f"{options} phase=zero", raw))
    assert difference(samples(output(f"{options} zerophase={everything}", raw)), flat) < 1e-4
    partly = samples(output(f"{options} zerophase=source", raw))
    assert min(difference(partly, other) for other in (flat, samples(output(options, raw)))) > 0.1

    data[29] = data[28]  # one shot, two receivers
    out = solve(f"method={method} terms=source", data, words)
    assert difference(out[29], out[28]) < 1e-5
    out = solve(f"method={method} terms=source,receiver", data, words)
    assert difference(out[29], out[28]) > 0.01


def test_doffset_sets_the_bins(solved):
    data, words = small()
    model = solved("doffset=100", data, words)[1]
    assert model["offset_keys"].ravel().tolist() == [0, 100]
    assert model["offset_fold"].tolist() == [20, 40]


def test_unset_keys_are_named_and_the_advice_works():
    data, words = small()
    raw = su(data, **{name: words[name] for name in ("fldr", "tracf", "cdp")})
    done = run("sugaborsc", raw)
    refused(done, 1, "skey=sx,sy", "rkey=gx,gy", "okey=offset", "skey=fldr")
    assert not done.stdout
    advice = re.search(r"or pass (.*?)( \(|$)", done.message)[1]
    assert shlex.split(advice) == ["skey=fldr", "terms=source,midpoint"]
    assert np.isfinite(samples(output(f"sugaborsc {advice}", raw))).all()


def test_a_fold_of_one_and_a_single_station_get_warnings():
    data, words = small()
    assert run("sugaborsc", su(data, **words)).message == ""
    assert "fold of 1 (receiver)" in run("sugaborsc rkey=tracl", su(data, **words)).message
    assert "every trace at one source" in run("sugaborsc skey=trid", su(data, **words)).message


def test_start_times_far_apart_are_refused():
    data, words = small()
    delays = np.where(np.arange(len(data)) == 3, 32000, 0)
    refused(run("sugaborsc", su(data[:, :200], delrt=delays, **words)), 1, "delrt")


def test_time_before_zero_does_not_dilute_q(solved):
    data, words = small()
    noise = np.random.default_rng(0).normal(0, data[:, -100:].std() / 2, (len(data), 500))
    early = solved("", np.hstack([noise, data]), words | {"delrt": -1000})[1]
    assert early["inverse_q"] == pytest.approx(solved("", data, words)[1]["inverse_q"], rel=0.15)


def test_a_wild_offset_does_not_widen_the_bins(solved):
    data, words = small()
    default_width = solved("", data, words)[1]["offset_width"]
    words["offset"] = np.where(np.arange(len(data)) == 7, 2 * 10**9, words["offset"])
    assert solved("", data, words)[1]["offset_width"] == default_width


@pytest.mark.parametrize("method", METHODS)
def test_a_stuck_receiver_leaves_the_other_traces_alone(method):
    data, _, words, _ = line()
    before, stuck = solve(f"method={method}", data, words), words["gx"] == words["gx"][300]
    data[stuck] = 1e-3 * data.std()
    after = solve(f"method={method}", data, words)
    assert np.corrcoef(before[~stuck].ravel(), after[~stuck].ravel())[0, 1] > 0.94
