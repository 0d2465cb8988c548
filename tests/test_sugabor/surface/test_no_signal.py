"""method=lsq gives way to a published method where its model finds no signal."""

import numpy as np
import pytest

from sugabor import Notice, deconvolve_surface

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")


@pytest.mark.parametrize("niter", [None, 1])
def test_white_noise_gets_the_traces_of_four_q(niter):
    noise = np.random.default_rng(0).standard_normal((128, 200))
    shot, channel = np.divmod(np.arange(len(noise)), 8)
    headers = {"sx": 1 + shot, "gx": 1 + channel, "cdp": 1 + shot + channel, "offset": 1 + channel}
    given = {"dt": 0.004, "headers": headers, "niter": niter, "threads": 1}
    with pytest.warns(Notice, match="cannot tell signal from noise"):
        found = deconvolve_surface(noise, **given)
    assert np.array_equal(found, deconvolve_surface(noise, method="four-q", **given))
