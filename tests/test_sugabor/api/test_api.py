"""The Python API gives the commands' results, and leaves the caller's data alone."""

import copy
import io
import subprocess
import sys

import numpy as np
import obspy
import pytest

import sugabor
from sugabor._qfit.table import csv_line

from support import DT, difference, geometry, output, panel, records, samples

WORDS = ("fldr", "sx", "gx", "scalco", "cdp", "offset", "delrt", "trid")
JOBS = [
    (
        sugabor.deconvolve,
        {"key": "fldr", "f": np.array([3, 6, 90, 120])},
        "sugabor key=fldr f=3,6,90,120",
    ),
    (
        lambda *a, **k: sugabor.fit_q(*a, **k).traces,
        {"out": "qcomp", "q": None},
        "suqfit out=qcomp",
    ),
    (sugabor.deconvolve_surface, {"zerophase": ["source"]}, "sugaborsc zerophase=source"),
]


@pytest.fixture(scope="module")
def line():
    traces = records(output("suqsyn kind=line nshot=5 ntr=12 endian=little")).copy()
    traces["delrt"], traces["trid"][7] = 100, 2
    traces.flags.writeable = False
    return traces


@pytest.mark.filterwarnings("ignore:neighboring designs")
@pytest.mark.parametrize(("job", "parameters", "command"), JOBS)
def test_arrays_and_streams_give_the_result_of_the_command(job, parameters, command, line):
    expected = samples(output(command, line.tobytes()))
    found = job(line["data"], DT, headers={name: line[name] for name in WORDS}, **parameters)
    assert found.dtype == np.float32 and difference(found, expected) < 1e-3

    stream = obspy.read(io.BytesIO(line.tobytes()), "SU", byteorder="<")
    before = copy.deepcopy(stream)
    result = job(stream, **parameters)
    assert np.array_equal([trace.data for trace in result], found)
    assert stream == before and result[3].stats.starttime == stream[3].stats.starttime


def test_the_table_is_the_commands(line, tmp_path):
    output(f"suqfit key=fldr table={tmp_path}/q.csv", line.tobytes())
    result = sugabor.fit_q(line["data"], DT, headers={n: line[n] for n in WORDS}, key="fldr")
    assert (
        "".join(map(csv_line, result.table)) == (tmp_path / "q.csv").read_text().split("\n", 1)[1]
    )


def test_a_model_passes_between_python_and_the_command(line, tmp_path):
    headers = {name: line[name] for name in WORDS}
    solved = sugabor.deconvolve_surface(
        line["data"], DT, headers=headers, modelout=tmp_path / "m.npz"
    )
    applied = samples(output(f"sugaborsc modelin={tmp_path}/m.npz", line.tobytes()))
    assert difference(applied, solved) < 1e-5


def test_shapes_and_types(line):
    data = line["data"][:4]
    expected = sugabor.deconvolve(data, DT)
    assert difference(sugabor.deconvolve(data[2].tolist(), DT), expected[2]) < 1e-4
    assert np.array_equal(sugabor.deconvolve(np.asfortranarray(data, ">f8"), DT), expected)
    scalars = {"twin": np.float64(0.2), "ninc": np.int64(1), "verbose": False}
    assert np.array_equal(sugabor.deconvolve(data, np.float64(DT), **scalars), expected)
    whole = np.rint(1e6 * data).astype(np.int32)
    assert difference(sugabor.deconvolve(whole, DT) / 1e6, expected) < 0.02
    assert sugabor.deconvolve(data, DT, out="spectrum").shape == (4, 129, 1001)
    plain = obspy.Stream([obspy.Trace(trace.copy(), {"delta": DT}) for trace in data])
    assert np.array_equal([trace.data for trace in sugabor.deconvolve(plain)], expected)


def test_an_ensemble_too_large_to_hold(line):
    found = sugabor.deconvolve(np.tile(line["data"], (60, 1)), DT, key="ns")
    assert difference(found[-60:], sugabor.deconvolve(line["data"], DT, key="ns")) < 1e-2


def test_nan_gives_a_warning(line):
    data = line["data"][:3].copy()
    data[1, 5] = np.nan
    with pytest.warns(sugabor.Notice, match="first in trace 2"):
        assert np.array_equal(sugabor.deconvolve(data, DT)[1], data[1], equal_nan=True)


ONES = np.ones((2, 100))


def stream_of(*shapes):
    return obspy.Stream([obspy.Trace(np.ones(ns), {"delta": dt}) for ns, dt in shapes])


@pytest.mark.parametrize(
    ("data", "arguments", "error", "cause"),
    [
        (ONES, {"twim": 1}, sugabor.UsageError, "did you mean twin"),
        (ONES, {"power": 2}, sugabor.UsageError, "from 0 to 1"),
        (ONES, {"dt": None}, sugabor.UsageError, "sample interval"),
        (ONES, {"dt": 2000}, sugabor.UsageError, "seconds"),
        (ONES, {"headers": {"fdlr": 1}}, sugabor.UsageError, "fldr"),
        (ONES, {"headers": {"sx": [1, 2, 3]}}, sugabor.DataError, "each of 2"),
        (ONES, {"headers": {"sx": 12.5}}, sugabor.DataError, "scalco"),
        (ONES, {"headers": {"delrt": 40000}}, sugabor.DataError, "16-bit"),
        (ONES * 1j, {}, sugabor.DataError, "real"),
        (ONES * 1e60, {}, sugabor.DataError, "float32"),
        (ONES * 1e-60, {}, sugabor.DataError, "float32"),
        (ONES[:0], {}, sugabor.DataError, "traces, samples"),
        (np.ma.masked_equal(ONES, 1), {}, sugabor.DataError, "masked"),
        (ONES, {"dt": "0.002"}, sugabor.UsageError, "number"),
        (stream_of((9, DT))[0], {}, sugabor.UsageError, "within a Stream"),
        (stream_of(), {}, sugabor.DataError, "empty"),
        (stream_of((9, DT), (8, DT)), {}, sugabor.DataError, "length"),
        (stream_of((9, DT), (9, 0.004)), {"dt": None}, sugabor.DataError, "interval"),
    ],
)
def test_wrong_arguments_are_named(data, arguments, error, cause):
    with pytest.raises(error, match=cause):
        sugabor.deconvolve(data, **{"dt": DT} | arguments)


def test_the_public_names_are_documented_and_load_lazily():
    assert all(getattr(sugabor, name).__doc__ for name in sugabor.__all__)
    check = "import sys, sugabor._commands.entry; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize("function", [sugabor.deconvolve, sugabor.deconvolve_surface])
def test_tstart_overrides_delrt(function):
    data, words = panel(12, 300)[0], geometry(12)
    given = function(data, DT, headers=words | {"delrt": -30000}, tstart=0.4)
    assert np.array_equal(given, function(data, DT, headers=words | {"delrt": 400}))
    assert difference(given, function(data, DT, headers=words)) > 1e-3
