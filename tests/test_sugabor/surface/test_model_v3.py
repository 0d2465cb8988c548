"""Model files with coherence and remembered parameters."""

from pathlib import Path

import numpy as np
import pytest

from suflows._errors import DataError
from sugabor._surface.model.file import read_model, write_model

FIXTURES = Path(__file__).parent.parent / "fixtures"


def test_a_version_3_file_is_read_whole(tmp_path):
    write_model(read_model(str(FIXTURES / "lsq-v3.npz")), str(tmp_path / "m.npz"))
    with np.load(FIXTURES / "lsq-v3.npz") as stored, np.load(tmp_path / "m.npz") as again:
        assert {"remembered", "coherence_share"} < set(stored) == set(again)
        assert all(np.array_equal(stored[name], again[name]) for name in stored)


@pytest.mark.parametrize("name", ["coherence_error", "coherence_trust"])
def test_impossible_coherence_in_a_model_is_refused(name, tmp_path):
    with np.load(FIXTURES / "lsq-v3.npz") as archive:
        np.savez(tmp_path / "m.npz", **dict(archive) | {name: archive[name] - 2})
    with pytest.raises(DataError, match="damaged"):
        read_model(str(tmp_path / "m.npz"))
