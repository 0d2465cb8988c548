"""The picture of Q in layers, and the end of a Gabor panel."""

import numpy as np
from matplotlib.figure import Figure

from sugabor._known_q.layers import QLayer, read_layers
from sugabor._pictures.measures import Spectra
from sugabor._pictures.qlayers import layers_figure
from sugabor._pictures.sections import _draw_gabor

from support import DT, ROOT


def test_a_line_shows_the_rows_and_the_section_that_is_applied():
    groups = read_layers(str(ROOT / "tests/test_sugabor/fixtures/layers_v1.csv"))
    _, along, section = layers_figure(groups).axes
    assert np.array_equal(along.lines[0].get_ydata(), [40, np.nan, np.nan, 60], equal_nan=True)
    corners = section.images[0].get_array()[np.ix_([0, -1], [0, -1])]
    assert np.allclose(corners, [[40, 60], [100, 200]])


def test_an_area_is_a_map_and_no_q_is_still_a_picture():
    area = {(x, y): [QLayer("", 0, 1, 50 + x, 40, 70, "ok")] for x in (1, 2) for y in (1, 2)}
    assert layers_figure(area).axes[1].collections[0].get_array().tolist() == [51, 51, 52, 52]
    empty = layers_figure({(1,): [QLayer("1", 0, 1, None, None, None, "unresolved")]})
    assert empty.axes[2].texts[0].get_text() == "no layer has a Q"


def test_a_window_past_the_end_draws_no_dark_row():
    axes = Figure().subplots()
    _draw_gabor(axes, "", Spectra(np.random.default_rng(0).standard_normal((8, 1001)), DT, 0))
    levels = np.asarray(axes.images[0].get_array()).mean(axis=1)
    assert levels[-1] > np.median(levels) - 3
