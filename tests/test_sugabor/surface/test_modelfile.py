"""Saved surface-consistent models."""

import io
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from suflows._errors import DataError
from sugabor._surface.model.file import read_model
from sugabor._synthetic.score import match

from support import difference, output, records, refused, run, samples

FIXTURES = Path(__file__).parent.parent / "fixtures"
# The line that the version-1 fixtures were solved on.
LINE = "suqsyn kind=line nshot=4 ntr=8 nt=400 dt=0.004 fdom=25 roll=0 endian=little"


@pytest.fixture(scope="module")
def raw():
    return output(LINE)


@pytest.mark.parametrize("options", ["", "method=three", "method=four-q niter=1 twin=0.15 skey=ep"])
def test_a_saved_model_repeats_the_result(raw, options, tmp_path):
    solved = samples(output(f"sugaborsc {options} modelout={tmp_path}/model", raw))
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    done = run(f"sugaborsc modelin={tmp_path}/model tmpdir={tmp_path}/absent", raw)
    assert done.message == ""
    assert np.array_equal(samples(done.stdout), solved)


@pytest.mark.parametrize("method", ["lsq", "four-q"])
def test_a_version_1_file_gives_the_result_that_it_gave_when_written(method, tmp_path):
    stored = (FIXTURES / "line-v1.su").read_bytes()
    out = samples(output(f"sugaborsc modelin={FIXTURES}/{method}-v1.npz", stored))
    assert difference(out, np.load(FIXTURES / f"{method}-v1-result.npy")) < 1e-3


def test_a_model_is_a_fixed_linear_filter_that_streams(raw):
    command, first = f"sugaborsc modelin={FIXTURES}/lsq-v1.npz", records(raw)
    second, both = first.copy(), first.copy()
    second["data"] = 5 * first["data"][::-1, ::-1]
    both["data"] += second["data"]
    a, b, total = (samples(output(command, x.tobytes())) for x in (first, second, both))
    assert difference(a + b, total) < 1e-4
    done = run(command, raw[:-5])
    refused(done, 1, "trace 32")
    assert difference(samples(done.stdout), a[:31]) < 1e-5


def test_missing_stations_get_the_mean_term_and_one_warning(tmp_path):
    longer = output(f"{LINE} nshot=6 truth={tmp_path}/truth.su")
    output(f"sugaborsc modelout={tmp_path}/m.npz", records(longer)[:32].tobytes())
    done = run(f"sugaborsc modelin={tmp_path}/m.npz", longer)
    (line,) = done.message.splitlines()
    assert "14 stations" in line and "2 source, 4 receiver, 8 midpoint" in line
    truth = samples((tmp_path / "truth.su").read_bytes())
    assert match(samples(done.stdout)[32:], truth[32:], 0.004, 0.04) > 0.7

    strangers = records(longer)[[40, 40]].copy()
    strangers["sx"][1] += 7
    assert (
        difference(*samples(output(f"sugaborsc modelin={tmp_path}/m.npz", strangers.tobytes())))
        < 1e-5
    )


def altered(**changes):
    buffer = io.BytesIO()
    with np.load(FIXTURES / "lsq-v1.npz") as archive:
        arrays = {k: v for k, v in (dict(archive) | changes).items() if v is not None}
    np.savez(buffer, **arrays)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a model"),
        (altered(format=None), "not a model"),
        (altered()[:3000], "damaged"),
        (altered(version=99), "newer"),
        (altered(noise=None), "noise is missing"),
        (altered(source_spectrum=None), "source_spectrum is missing"),
        (altered(source_fold=np.ones(3, int)), "source_fold"),
        (altered(unit=np.nan), "NaN"),
        (altered(settings=np.array([{}])), "damaged"),
        (altered(settings=np.array(["twin=x"])), "damaged"),
        (altered(dt=0.002), "0.002 s"),
        (altered(ns=500), "500 samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_named(raw, content, cause, tmp_path):
    (tmp_path / "m.npz").write_bytes(content)
    done = run(f"sugaborsc modelin={tmp_path}/m.npz", raw)
    refused(done, 1, "m.npz", cause)
    assert not done.stdout


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_changed_byte_is_an_error_or_changes_nothing(tmp_path, where, bits):
    content = bytearray((FIXTURES / "lsq-v1.npz").read_bytes())
    # Squared, so that many changes fall in the archive's directory at the end.
    content[-1 - int(where**2 * len(content))] ^= bits
    (tmp_path / "m.npz").write_bytes(content)
    try:
        model = read_model(str(tmp_path / "m.npz"))
    except DataError:
        return
    np.testing.assert_equal(asdict(model), asdict(read_model(str(FIXTURES / "lsq-v1.npz"))))


def test_a_refused_job_leaves_the_old_model(raw, tmp_path):
    path = tmp_path / "m.npz"
    path.write_bytes(b"old")
    refused(run(f"sugaborsc modelout={path}", raw[:-5]), 1, "trace 32")
    refused(run(f"sugaborsc modelout={path} modelin={path}", raw), 2, "modelout")
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]
    refused(run(f"sugaborsc modelout={tmp_path}/no/m.npz", raw), 1, "cannot write")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_job_that_fails_after_solving_leaves_the_old_model(raw, tmp_path):
    path = tmp_path / "m.npz"
    path.write_bytes(b"old")
    done = run(f"sugaborsc modelout={path} outfile=/dev/full verbose=1", raw)
    refused(done, 1, "misfit", "No space left")
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


def test_passes_leave_no_stale_trace_count(raw):
    counted = records(raw).copy()
    counted["ntr"] = len(counted)
    out = records(output("sugaborsc method=four-q niter=1 passkey=mark", counted.tobytes()))
    assert len(out) == 2 * len(counted) and not out["ntr"].any()


def test_settings_that_a_model_cannot_honor_get_a_warning(raw):
    command = f"sugaborsc modelin={FIXTURES}/lsq-v1.npz"
    for options, cause in [
        ("twin=0.05", "twin=0.2"),
        ("f=3,6,50,80", "f=none"),
        ("tmin=1", "no effect"),
    ]:
        assert cause in run(f"{command} {options}", raw).message
    late = records(raw).copy()
    late["delrt"] = 5000
    assert "outside the model's times" in run(command, late.tobytes()).message
