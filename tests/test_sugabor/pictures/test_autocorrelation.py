"""sugaborqc's autocorrelations, against those of a known echo."""

import numpy as np
import pytest

from sugabor._pictures.autocorrelation import autocorrelations
from sugabor._pictures.measures import Section
from sugabor._pictures.sections import data_figure

from support import DT

TIMES = DT * np.arange(2000)
WHITE = np.random.default_rng(0).standard_normal((24, len(TIMES)))
ECHOED = WHITE - 0.5 * np.roll(WHITE, 70, axis=1)
LOBE = -0.5 / (1 + 0.5**2)


def section(data, title="Input", dt=DT):
    rows = np.arange(len(data))
    return Section(title, data, dt, 0.0, rows, 1, rows[:-1])


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(ECHOED, id="plain"),
        pytest.param(ECHOED * (np.arange(24)[:, None] % 2), id="dead traces"),
        pytest.param(ECHOED + 10 * np.sin(4 * np.pi * TIMES) * np.hanning(2000), id="swell"),
        pytest.param(np.where(TIMES > 1.5, ECHOED, 0.01 * WHITE), id="noise in the water"),
        pytest.param(ECHOED + 30 * WHITE * (TIMES < 0.04), id="strong first arrival"),
    ],
)
def test_an_echo_is_the_largest_side_lobe(data):
    found = autocorrelations(section(data))
    assert found.mean[0] == pytest.approx(1)
    assert found.lags[found.side_lobe] == pytest.approx(0.14)
    assert found.mean[found.side_lobe] == pytest.approx(LOBE, abs=0.08)


def test_a_short_record_has_short_lags():
    found = autocorrelations(section(ECHOED, dt=0.00004))
    assert found.lags[-1] == pytest.approx(0.02) and found.side_lobe == 70


def test_the_picture_gives_the_side_lobe_before_and_after():
    figure = data_figure([section(ECHOED, "Before"), section(WHITE, "After")])
    axes = next(axes for axes in figure.axes if axes.get_title() == "Mean autocorrelation")
    before, after = (text.get_text().split() for text in axes.get_legend().get_texts())
    assert (before[0], before[-2], after[0]) == ("Before:", "0.14", "After:")
    assert float(before[4]) == pytest.approx(LOBE, abs=0.05) and abs(float(after[4])) < 0.04
