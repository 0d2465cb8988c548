"""Model files with a water layer."""

from pathlib import Path

import numpy as np
import pytest

from suflows._errors import DataError
from sugabor._surface.model.file import read_model, write_model

from support import difference, output, samples

FIXTURES = Path(__file__).parent.parent / "fixtures"
MODEL = FIXTURES / "lsq-v5.npz"


def test_a_version_5_file_gives_the_result_that_it_gave_when_written():
    result = samples(output(f"sugaborsc modelin={MODEL}", (FIXTURES / "line-v5.su").read_bytes()))
    assert difference(result[::4], np.load(FIXTURES / "lsq-v5-result.npy")) < 1e-3


def test_a_version_5_file_is_read_whole(tmp_path):
    write_model(read_model(str(MODEL)), str(tmp_path / "m.npz"))
    with np.load(MODEL) as stored, np.load(tmp_path / "m.npz") as again:
        assert stored["version"] == 5
        assert stored["water_strength"].all() and stored["water_floor"].all()
        assert set(stored) == set(again)
        assert all(np.array_equal(stored[name], again[name]) for name in stored)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("water_strength", np.negative),
        ("water_periods", np.negative),
        ("water_places", np.negative),
        ("water_floor", lambda values: values[1:]),
        ("terms", lambda names: names[names != "source"]),
    ],
)
def test_an_impossible_water_layer_is_refused(name, spoil, tmp_path):
    with np.load(MODEL) as archive:
        np.savez(tmp_path / "m.npz", **dict(archive) | {name: spoil(archive[name])})
    with pytest.raises(DataError, match="damaged"):
        read_model(str(tmp_path / "m.npz"))
