"""Model files with merged and worked-out stations."""

from pathlib import Path

import numpy as np
import pytest

from suflows._errors import DataError
from sugabor._surface.model.file import read_model

from support import difference, run, samples

FIXTURES = Path(__file__).parent.parent / "fixtures"


def test_a_version_2_file_gives_the_result_that_it_gave_when_written():
    done = run(f"sugaborsc modelin={FIXTURES}/lsq-v2.npz", (FIXTURES / "line-v2.su").read_bytes())
    assert done.message == ""
    assert difference(samples(done.stdout), np.load(FIXTURES / "lsq-v2-result.npy")) < 1e-3


@pytest.mark.parametrize(
    "change",
    [{"source_reach": -1.0}, {"midpoint_grid": np.ones((3, 2))}, {"offset_words": ["offset"]}],
)
def test_impossible_geometry_in_a_model_is_refused(change, tmp_path):
    with np.load(FIXTURES / "lsq-v2.npz") as archive:
        np.savez(tmp_path / "m.npz", **dict(archive) | change)
    with pytest.raises(DataError, match="damaged"):
        read_model(str(tmp_path / "m.npz"))
