"""Model files from the presets' estimate."""

from pathlib import Path

import numpy as np
import pytest

from suflows._errors import DataError
from sugabor._surface.model.file import read_model, write_model

from support import difference, output, samples

FIXTURES = Path(__file__).parent.parent / "fixtures"
MODEL = FIXTURES / "lsq-v4.npz"


def test_a_version_4_file_gives_the_result_that_it_gave_when_written():
    result = samples(output(f"sugaborsc modelin={MODEL}", (FIXTURES / "line-v3.su").read_bytes()))
    assert difference(result[::4], np.load(FIXTURES / "lsq-v4-result.npy")) < 1e-3


def test_a_version_4_file_is_read_whole(tmp_path):
    write_model(read_model(str(MODEL)), str(tmp_path / "m.npz"))
    with np.load(MODEL) as stored, np.load(tmp_path / "m.npz") as again:
        assert stored["version"] == 4
        assert set(stored) == set(again)
        assert all(np.array_equal(stored[name], again[name]) for name in stored)


@pytest.mark.parametrize("traces", [0, -1])
def test_a_mean_of_no_traces_is_refused(traces, tmp_path):
    with np.load(MODEL) as archive:
        changed = {"mean_traces": traces * archive["mean_traces"]}
        np.savez(tmp_path / "m.npz", **dict(archive) | changed)
    with pytest.raises(DataError, match="damaged"):
        read_model(str(tmp_path / "m.npz"))
