"""Whatever a model file holds, the result is finite or the error names the file."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sugabor
from sugabor._surface.model.file import VERSION, read_model

from support import DT, ROOT, geometry, panel, records

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")

FIXTURES = ROOT / "tests/test_sugabor/fixtures"
LINES = {"four-q-v1": 1, "lsq-v1": 1, "lsq-v2": 2, "lsq-v3": 3, "lsq-v4": 3, "lsq-v5": 5}
VALUES = {
    "f": [1e308, -1e308, 1e38, 1e30, -1e30, 9e5, -9e5, 190, -190, 9, -9, 0, 1e-29, 1e-320, np.nan],
    "i": [0, -1, 1, 2, 3, 4, 5, 2**62],
    "U": [
        "",
        "x",
        "sx",
        "source",
        "offset",
        "three",
        "lsq",
        "twin=1e-6",
        "twin=1e308",
        "fref=1e-9",
    ],
}
RESHAPED = [
    lambda x: x[None],
    lambda x: x.ravel()[:1],
    lambda x: np.flip(x),
    lambda x: x.astype("U"),
]


def stored(name):
    with np.load(FIXTURES / f"{name}.npz") as archive:
        return dict(archive)


def applied(name, arrays, folder):
    np.savez(folder / "m.npz", **arrays)
    traces = records((FIXTURES / f"line-v{LINES[name]}.su").read_bytes())[:2]
    words = ("sx", "sy", "gx", "gy", "scalco", "cdp", "offset", "fldr", "tracf")
    headers = {word: traces[word] for word in words}
    return sugabor.deconvolve_surface(
        traces["data"], 0.004, headers=headers, modelin=folder / "m.npz"
    )


def test_every_version_is_mutated():
    assert {int(stored(name)["version"]) for name in LINES} == {*range(1, VERSION + 1)}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # numpy's, on the way to the error
@pytest.mark.parametrize("name", LINES)
@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), max_examples=40)
@given(st.data())
def test_a_mutated_model_is_applied_or_refused(tmp_path, name, data):
    arrays = stored(name)
    for key in data.draw(st.lists(st.sampled_from([*arrays]), min_size=1, max_size=2, unique=True)):
        array = arrays.pop(key)
        how = data.draw(st.sampled_from(["every value", "last value", "shape", "absent"]))
        if how == "shape":
            arrays[key] = data.draw(st.sampled_from(RESHAPED))(array)
        elif how != "absent":
            value = data.draw(st.sampled_from(VALUES[array.dtype.kind]))
            arrays[key] = array.astype({"f": float, "i": int, "U": "U99"}[array.dtype.kind])
            arrays[key].flat[0 if how == "every value" else -1 :] = value
    try:
        assert np.isfinite(applied(name, arrays, tmp_path)).all()
    except (sugabor.DataError, sugabor.UsageError) as error:
        assert "m.npz" in str(error)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("midpoint_inverse_q", 1e30),
        ("inverse_q", -1e4),
        ("source_spectrum", 1e4),
        ("attenuation", -1e30),
        ("factor", 1e-320),
        ("offset_width", 1e-320),
        ("source_position", 1e308),
        ("mean_traces", 1e30),
        ("water_floor", -1e30),
    ],
)
def test_an_absurd_value_is_named(key, value, tmp_path):
    arrays = stored("lsq-v5")
    arrays[key] = np.full(arrays[key].shape, value)
    with pytest.raises(sugabor.DataError, match=f"m.npz is damaged .{key} holds"):
        applied("lsq-v5", arrays, tmp_path)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_values_that_overflow_together_are_refused(tmp_path):
    arrays = stored("lsq-v5")
    arrays["offset_damping"][:] = 190
    with pytest.raises(sugabor.DataError, match=r"m\.npz overflow"):
        applied("lsq-v5", arrays, tmp_path)


@pytest.mark.parametrize("parameters", [{}, {"method": "four-q", "niter": 1}, {"preset": "land"}])
@pytest.mark.parametrize("scale", [1e-34, 1e36])
def test_a_model_of_extreme_traces_is_within_the_limits(parameters, scale, tmp_path):
    data = panel(18, 200, q=5)[0] * scale
    data[:6] *= 1e30 if scale < 1 else 1e-30
    path = tmp_path / "m.npz"
    sugabor.deconvolve_surface(data, DT, headers=geometry(18), modelout=path, **parameters)
    assert read_model(str(path)).ns == 200


def test_a_model_of_late_traces_is_within_the_limits(tmp_path):
    spikes, path = np.eye(300)[10:190:10], tmp_path / "m.npz"
    sugabor.deconvolve_surface(spikes, DT, headers=geometry(18), tstart=900, modelout=path)
    assert read_model(str(path)).ns == 300
