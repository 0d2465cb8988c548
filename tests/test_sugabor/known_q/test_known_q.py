"""A known Q: the fixed filter, interpolation between groups, and what goes with them."""

import csv
import pickle
import warnings

import numpy as np
import pytest

from suflows._running import ensembles
from sugabor import DataError, Notice, UsageError, fit_q
from sugabor._kernel.phase import minimum_phase
from sugabor._known_q.interpolation import Interpolator
from sugabor._synthetic.score import match

from support import DT, ROOT, difference, output, panel, records, refused, run, samples, su

NS = 501
TIME = DT * np.arange(NS)
NOISE = np.random.default_rng(0).standard_normal((8, NS)).astype(np.float32)
STORED = ROOT / "tests/test_sugabor/fixtures/layers_v1.csv"


def compensated(data, **parameters):
    return fit_q(data, DT, **{"out": "qcomp", "scale": "none"} | parameters).traces


def exact(data, t_star, decibels, shift=0.0):
    """The filter's definition, summed over frequency for each sample."""
    f = np.fft.rfftfreq(4096, DT)
    gain = (
        1 + np.expm1(4 * np.pi * np.outer(t_star, f).clip(0, 40)) / 10 ** (decibels / 5)
    ) ** -0.25
    log = np.pi * np.outer(t_star, f).clip(0, 40) + 1j * np.outer(t_star, minimum_phase(np.pi * f))
    turns = np.exp(log + 2j * np.pi * np.outer(TIME - shift * t_star, f))
    return (np.fft.rfft(data, 4096) @ (gain * turns).T).real / 2048


def banded(low=12, high=120):
    f = np.fft.rfftfreq(NS, DT)
    data = np.fft.irfft(np.fft.rfft(NOISE) * ((f > low) & (f < high)), NS)
    return data * np.hanning(NS)


@pytest.mark.parametrize(("q", "fref"), [(60, None), (8, None), (20, 30), (20, 12000)])
@pytest.mark.parametrize("traces", [1, 8])
def test_the_filter_is_its_definition_however_large_the_delay(q, fref, traces):
    data, shift = banded()[:traces], np.log(np.e / (np.pi * DT * fref)) / np.pi if fref else 0
    found = compensated(data, q=q, maxgain=30, fref=fref)
    assert difference(found, exact(data, TIME / q, 30, shift)) < 0.01


def test_layers_water_and_start_time_set_t_over_q():
    given = {"q": (20, 80), "tq": 0.9, "twater": 0.5, "headers": {"delrt": 300}}
    t_star = np.interp(TIME + 0.3, (0.5, 0.9, 1.3), (0, 0.02, 0.025))
    assert (
        difference(compensated(banded(), maxgain=40, **given), exact(banded(), t_star, 40)) < 0.01
    )


def test_it_undoes_attenuation_in_two_steps_as_in_one():
    lossy, lossless = (panel(4, 701, q=q)[0] for q in (60, 1e6))
    halfway = compensated(lossy, q=60, qmode="phase")
    assert match(halfway, lossless, DT) < 0.95
    assert match(compensated(halfway, q=60, qmode="amplitude", maxgain=40), lossless, DT) > 0.98


@pytest.mark.parametrize("more", [{}, {"f": (4, 8, 60, 90)}])
@pytest.mark.parametrize("size", [1e-20, 1e20])
def test_it_is_linear(more, size):
    a, b = compensated(NOISE[:2], q=40, maxgain=30, **more)
    both = compensated(size * (NOISE[0] - 3 * NOISE[1]), q=40, maxgain=30, **more)
    assert difference(both / size, a - 3 * b) < 1e-4


def test_the_band_pass_cuts():
    passed = compensated(NOISE, q=99, maxgain=9, f=(20, 40, 150, 200))
    spectrum = np.abs(np.fft.rfft(passed * np.hanning(NS)))
    assert spectrum[:, 5:15].mean() < 0.03 * spectrum[:, 60:90].mean()


def test_mutes_and_dead_traces_stay():
    data = NOISE.copy()
    data[0, :100] = data[1, 400:] = data[2] = 0
    assert np.array_equal(compensated(data, q=30, maxgain=30) == 0, data == 0)


@pytest.mark.parametrize("held", [ensembles.HELD_BYTES, 1])
def test_an_ensemble_shares_its_rms_factor(held, monkeypatch):
    monkeypatch.setattr(ensembles, "HELD_BYTES", held)
    given = {"q": 40, "maxgain": 20, "key": "fldr", "headers": {"fldr": np.arange(8) // 4}}
    plain, found = compensated(NOISE, **given), fit_q(NOISE, DT, out="qcomp", **given)
    assert [(row.traces, round(row.q)) for row in found.table] == [(4, 40)] * 2
    factor = np.linalg.norm(NOISE[:4]) / np.linalg.norm(plain[:4])
    assert difference(found.traces[:4], factor * plain[:4]) < 1e-4


def interval_q(path, **words):
    count = len(next(iter(words.values())))
    return fit_q(NOISE[:count], DT, headers=words, key=list(words), qin=path, out="q").traces


def test_missing_rows_and_groups_take_their_neighbors_values():
    q = interval_q(STORED, fldr=[1, 10, 15, 20, 25, 30, 39])
    assert np.allclose(
        1 / q[:, 50], np.interp([1, 10, 15, 20, 25, 30, 39], (10, 30), (1 / 40, 1 / 60))
    )
    assert np.allclose(q[:, 400], [100, 100, 400 / 3, 200, 200, 200, 200])


def test_each_group_has_its_own_boundaries_and_a_gap_is_bridged(tmp_path):
    rows = "group,t_top,t_base,q\n1,0,0.2,50\n1,0.2,0.7,100\n3,0,0.6,25\n3,0.6,0.8,\n3,0.9,1,50\n"
    (path := tmp_path / "l.csv").write_text(rows)
    q = interval_q(path, cdp=[2, 3])
    assert np.allclose(q[0, [50, 200, 480]], [100 / 3, 40, 200 / 3])
    assert 25 < q[1, 350] < q[1, 425] < 50


def test_a_plane_of_inverse_q_comes_back_in_3d_and_is_held_outside(tmp_path):
    points = [(0, 0), (0, 40), (10, 0), (10, 40), (3, 17), (8, 9)]
    rows = [f"{x}_{y},0,1,{1 / (0.01 + x / 1e3 + y / 1e4)}" for x, y in points]
    (path := tmp_path / "l.csv").write_text("\n".join(["group,t_top,t_base,q", *rows]))
    x, y = np.array([(5, 5), (1, 33), (9, 20), (14, 20), (-3, 50)]).T
    expected = 0.01 + x.clip(0, 10) / 1e3 + y.clip(0, 40) / 1e4
    assert np.allclose(1 / interval_q(path, fldr=x, tracf=y)[:, 0], expected)
    with pytest.raises(UsageError, match="key="):
        interval_q(path, fldr=x)
    mesh = pickle.loads(pickle.dumps(Interpolator(np.array(points, float))))
    index, weights = mesh.weights(np.array([[5.0, 5]]))
    assert np.allclose(weights[0] @ np.array(points)[index[0]], 5)


def test_a_crooked_line_is_a_line():
    points = np.array([[0, 0], [1000, 9], [2000, -9], [3000, 0.0]])
    index, weights = Interpolator(points, coordinates=True).weights(np.array([[1500, 0.0]]))
    assert np.allclose(np.bincount(index[0], weights[0], 4), [0, 0.5, 0.5, 0], atol=0.01)


def test_the_sea_floor_passes_through_the_file(tmp_path):
    given = f"q=40,90 tq=0.6 twater=0.3 layers={tmp_path}/l.csv"
    direct = samples(output(f"suqfit key=ns {given} out=qcomp maxgain=20", su(NOISE)))
    assert (tmp_path / "l.csv").read_text().splitlines()[1] == "501,0.3,0.6,40,40,40,ok"
    with pytest.warns(Notice, match="sea floor"):
        again = compensated(NOISE, key="ns", qin=tmp_path / "l.csv", maxgain=20, scale="rms")
    assert difference(again, direct) < 1e-5
    refused(run(f"suqfit qin={tmp_path}/l.csv layers={tmp_path}/l.csv", su(NOISE)), 2, "l.csv")


def test_a_file_serves_a_fit_of_the_rest_as_q_does(tmp_path):
    (path := tmp_path / "l.csv").write_text("group,t_top,t_base,q\n1,0,0.5,50\n1,0.5,1,70\n")
    data = panel(6, NS)[0]
    direct = fit_q(data, DT, key="ns", q=(50, 70), tq=0.5).traces
    assert difference(fit_q(data, DT, key="ns", qin=path).traces, direct) < 1e-3


def test_every_fits_some_ensembles_as_they_would_be_alone(tmp_path):
    raw = su(panel(28, 701)[0], fldr=np.arange(28) // 4 + 5)
    command = f"suqfit key=fldr tq=0.7 layers={tmp_path}/l.csv"

    def rows():
        return list(csv.DictReader((tmp_path / "l.csv").read_text().splitlines()))

    traces, all_rows = samples(output(f"{command} out=q", raw)), rows()
    assert np.allclose(traces[::4, [0, -1]].ravel(), [float(x["q"] or 0) for x in all_rows], 1e-4)
    done = output(f"{command} every=3 out=input qkey=f2", raw)
    assert [row["group"] for row in rows()] == ["5", "5", "8", "8", "11", "11"]
    assert float(rows()[2]["q"]) == pytest.approx(float(all_rows[6]["q"]), 0.01)
    assert np.array_equal(samples(done), samples(raw))
    assert np.array_equal(records(done)["f2"] > 0, np.arange(28) // 4 % 3 == 0)


def late_spectrum(data):
    power = np.abs(np.fft.rfft(data[:, 400:656] * np.hanning(256))) ** 2
    return 10 * np.log10(power[:, 1:].reshape(len(data), 8, -1).mean(axis=(0, 2)))


@pytest.mark.parametrize(
    ("given", "most"), [({"qmode": "phase"}, 0), ({"preset": "land", "maxgain": 12}, 12)]
)
def test_a_fitted_compensation_keeps_within_its_limits(given, most):
    data = panel(12, 801, snr=30)[0]
    gain = late_spectrum(compensated(data, key="ns", **given)) - late_spectrum(data)
    assert np.ptp(gain) == pytest.approx(most, abs=2)


@pytest.mark.parametrize(("velocity", "noted"), [(2500, False), (np.inf, True)])
def test_flat_gathers_draw_a_note(velocity, noted):
    trace, offsets, t = panel(1, 701)[0][0], 50 * np.arange(16), DT * np.arange(701)
    data = [np.interp(t, np.hypot(t, x / velocity), trace, 0) for x in offsets]
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        fit_q(data, DT, headers={"offset": offsets}, key="ns", out="input")
    assert any("only apparent" in str(note.message) for note in notes) == noted


def test_a_stack_draws_a_note():
    with pytest.warns(Notice, match="stack.*only apparent"):
        fit_q(panel(8, NS)[0], DT, headers={"nhs": 24}, key="ns", out="input")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"q": (40, 50)}, "one Q for each"),
        ({"q": 40, "tq": 1}, "one Q for each"),
        ({"tq": (2, 1)}, "larger than"),
        ({"qin": STORED, "q": 40}, "qin="),
        ({"q": 40, "maxgain": 20}, "out=qcomp"),
        ({"every": 10, "key": "fldr"}, "out=input"),
        ({"every": 10, "out": "input"}, "key="),
    ],
)
def test_parameters_that_clash(given, cause):
    with pytest.raises(UsageError, match=cause):
        fit_q(NOISE, DT, **given)


def test_a_loss_past_all_reason_is_refused():
    with pytest.raises(DataError, match="limit"):
        compensated(NOISE, q=1, maxgain=20, tstart=30)


def test_a_trace_before_time_zero_has_a_q_within_the_layers():
    done = run("suqfit q=30,80 tq=1 out=qcomp", su(panel(1, NS)[0], delrt=-3000))
    assert done.returncode == 0 and "Warning" not in done.message
    assert 30 <= float(done.message.partition("Q = ")[2].split(",")[0]) <= 80


def test_the_summary_gives_a_known_q_back():
    assert "median Q = 60," in run("suqfit q=60 out=qcomp maxgain=30", su(NOISE)).message
