"""The claims of Cheng and Margrave, on blue reflectivity whose color changes with time."""

import numpy as np
import pytest

from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.score import match

from support import DT, FILTERS, difference, process, refused, run, su, survey

NS = 1100
WIDE, NARROW = (5, 10, 150, 170), (5, 10, 60, 70)


def colored(rng, traces, dt=DT):
    ns = round(NS * DT / dt)
    freqs, late = synthetic.spectrum_axis(ns, dt), np.linspace(0, 1, ns)
    white = synthetic.reflectivity(rng, traces, ns)
    early_color, late_color = (
        synthetic.filtered(
            white, synthetic.minimum_phase_spectrum(np.log(floor + np.minimum(freqs, 200) / 200))
        )
        for floor in (0.15, 0.4)
    )
    return (1 - late) * early_color + late * late_color


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(2)
    truth = colored(rng, 12)
    data = synthetic.panel(rng, truth, DT, 250, 50, 1e4)
    return data, truth, colored(rng, 1), process("sugabor", data)


def wells(folder, log, spans):
    paths = [folder / f"{begin}.su" for begin, _ in spans]
    for path, (begin, end) in zip(paths, spans, strict=True):
        path.write_bytes(su(log[:, begin:end], delrt=2 * begin))
    return "well=" + ",".join(map(str, paths))


@pytest.mark.parametrize(
    ("spans", "color", "chosen"),
    [
        ([(0, NS)], "auto", "gabor"),
        ([(300, 700)], "stationary", "stationary"),
        ([(300, 700)], "auto", "varying"),
        ([(100, 350), (750, 1000)], "auto", "varying"),
    ],
)
def test_each_kind_of_log_helps_and_helps_less_in_a_narrow_band(
    case, tmp_path, spans, color, chosen
):
    data, truth, log, white = case
    command = f"sugabor {wells(tmp_path, log, spans)} color={color}"
    assert f"; color={chosen}" in run(f"{command} verbose=1", su(data)).message
    out = process(command, data)
    wide, narrow = (
        match(out, truth, DT, corners=band) - match(white, truth, DT, corners=band)
        for band in (WIDE, NARROW)
    )
    assert match(out, truth, DT, corners=WIDE) > 0.85
    assert wide > 0.05 and wide > narrow


def test_several_logs_are_interpolated_in_time_and_held_beyond(tmp_path):
    white = np.random.default_rng(0).standard_normal((1, NS))
    log = np.where(np.arange(NS) < 550, white, 4 * white)
    command = f"sugabor out=operator tsmo=0.6 {wells(tmp_path, log, [(100, 350), (750, 1000)])}"
    ratio = process(command, white) / process("sugabor out=operator tsmo=0.6", white)
    gain = np.log(ratio[10:100]).mean(axis=0)
    assert gain[-1] - gain[0] == pytest.approx(np.log(4), abs=0.25)
    assert gain[550] == pytest.approx((gain[0] + gain[-1]) / 2, abs=0.15)


@pytest.mark.parametrize("dt", [0.0005, 0.004])
def test_a_well_may_have_any_sample_interval(case, tmp_path, dt):
    data, truth, _, white = case
    (tmp_path / "w.su").write_bytes(su(colored(np.random.default_rng(7), 1, dt), dt, ">"))
    out = process(f"sugabor well={tmp_path}/w.su", data)
    assert match(out, truth, DT) > match(white, truth, DT) + 0.1


def test_welltime_overrides_delrt(case, tmp_path):
    data, _, log, _ = case
    placed = process(f"sugabor {wells(tmp_path, log, [(300, 700)])}", data)
    (tmp_path / "w.su").write_bytes(su(log[:, 300:700]))
    assert difference(process(f"sugabor well={tmp_path}/w.su welltime=0.6", data), placed) < 1e-6
    refused(run(f"sugabor well={tmp_path}/w.su welltime=0.6,1", su(data)), 2, "one for each")
    assert "welltime=" in run(f"sugabor well={tmp_path}/w.su welltime=9", su(data)).message


@pytest.mark.parametrize("tool", FILTERS)
def test_every_filter_takes_the_color_and_the_band_pass(case, tmp_path, tool):
    data, truth, log, _ = case
    plain, tinted = (process(f"{tool} {x}", data) for x in ("", wells(tmp_path, log, [(0, NS)])))
    assert match(tinted, truth, DT) > match(plain, truth, DT) + 0.05
    spectrum = np.abs(
        np.fft.rfft(process(f"{tool} f=4,10,50,80 ftime=0.99,1", data) * np.hanning(NS))
    )
    freqs = np.fft.rfftfreq(NS, DT)
    assert spectrum[:, freqs > 100].mean() < 0.01 * spectrum[:, (freqs > 15) & (freqs < 45)].mean()
    refused(run(f"{tool} well={tmp_path}/none.las", survey(data)), 1, "none.las")
