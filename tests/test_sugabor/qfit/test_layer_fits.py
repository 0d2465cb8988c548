"""Q in layers, and Q from gathers whose traces all see the same reflectors."""

import numpy as np
import pytest

import sugabor
from sugabor._synthetic import traces as synthetic

from support import DT, output, run

TIMES = DT * np.arange(1201)
pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")


def gather(q, traces=24, same_reflectors=False, snr=50, seed=0):
    """Traces with spreading and attenuation, each from a different reflectivity or all from one."""
    rng = np.random.default_rng(seed)
    series = synthetic.reflectivity(rng, 1 if same_reflectors else traces, len(TIMES))
    series = np.broadcast_to(series / (TIMES + 0.2), (traces, len(TIMES)))
    return synthetic.panel(rng, series, DT, q, 35, snr)


def fitted(data, **parameters):
    return sugabor.fit_q(data, DT, key="ns", out="input", **parameters)


def test_each_layer_gets_its_q():
    found = fitted(gather(np.where(TIMES < 1.1, 40.0, 120.0), 48), tq=1.1)
    for row, q in zip(found.layers, (40, 120), strict=True):
        assert row.q_low < q < row.q_high < 1.6 * row.q_low
    assert 40 < found.table[0].q < 120


def test_a_layer_without_signal_is_unresolved():
    data = gather(60) * (TIMES > 0.7)
    assert [row.status for row in fitted(data, tq=(0.6, 2.3)).layers] == [
        "unresolved",
        "ok",
        "unresolved",
    ]


def test_one_reflectivity_is_not_taken_for_many():
    """The interval must be wider if the traces are not independent evidence."""
    widths = []
    for same_reflectors in (False, True):
        row = fitted(gather(60, same_reflectors=same_reflectors), tq=1.2).layers[0]
        widths.append(row.q_high / row.q_low)
    assert 1 < widths[0] < 1 + (widths[1] - 1) / 1.5


def test_a_larger_gather_is_no_harder_to_resolve():
    small, large = (fitted(gather(70, n, True, 5), preset="land").table[0] for n in (12, 192))
    assert small.q_low < 70 < small.q_high and large.q_low < 70 < large.q_high
    assert large.misfit < 1.5 * small.misfit


def test_a_loss_added_to_signal_and_noise_is_measured_back():
    data = gather(120, 48, True, 3)
    freqs = np.fft.rfftfreq(2048, DT)
    loss = np.fft.irfft(np.exp(-np.outer(TIMES, freqs) * np.pi * (1 / 100 + 2j)))[:, : len(TIMES)]
    before, after = (fitted(x, preset="land").table[0].q for x in (data, data @ loss))
    assert 1 / after - 1 / before == pytest.approx(1 / 100, rel=0.15)


def test_an_air_wave_above_a_decaying_band_gives_no_q():
    low = gather(30, snr=1e4)
    freqs = np.fft.rfftfreq(len(TIMES), DT)
    air = np.fft.irfft(np.fft.rfft(gather(400, snr=1e4, seed=1)) * (freqs > 40) * 0.3, len(TIMES))
    assert fitted(low).table[0].status == "ok" and fitted(low + air).table[0].status == "unresolved"


def test_two_windows_give_no_q():
    assert fitted(gather(30), tmin=0.4, tmax=1.0).table[0].status == "unresolved"


@pytest.mark.parametrize("sharing", [{}, {"key": "ns"}])
def test_qcomp_without_scaling_has_a_gain_of_one_where_nothing_was_lost(sharing):
    data = 1e4 * gather(1e5, 4, snr=1e4)
    found = sugabor.fit_q(data, DT, q=1e5, out="qcomp", scale="none", **sharing).traces
    assert found.std() == pytest.approx(data.std(), rel=0.05)


def test_a_short_noisy_spread_is_not_taken_for_nmo():
    done = run("suqfit preset=land", output("suqsyn kind=land nshot=4 ntr=24 nt=601 dt=0.004"))
    assert done.returncode == 0 and "apparent" not in done.message
