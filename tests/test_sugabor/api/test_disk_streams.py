"""Streams that ObsPy read from disk give what their samples and true headers give."""

import io
import struct

import numpy as np
import obspy
import pytest

import sugabor
from suflows._formats.header import record_dtype, word_view
from suflows._formats.stream import from_stream

from support import DT, difference, output, panel, samples

pytestmark = pytest.mark.filterwarnings("error::suflows._errors.Notice")
DATA = panel(6, 400)[0]
PAIRS = np.arange(6) // 2 + 1


def su(order=">", data=DATA, **words):
    traces = np.zeros(len(data), record_dtype(data.shape[1], order))
    traces["data"], traces["ns"], traces["dt"] = data, data.shape[1], 2000
    for name, values in words.items():
        word_view(traces, name)[:] = values
    return traces


def segy(order=">", code=5, data=DATA, revision=256, **words):
    binary = struct.pack(order + "16x5h274xH98x", 2000, 0, data.shape[1], 0, code, revision)
    kind = order + {2: "i4", 3: "i2", 5: "f4"}[code]
    body = (
        header.tobytes()[:240] + trace.astype(kind).tobytes()
        for header, trace in zip(su(order, data, **words), data, strict=True)
    )
    return b" " * 3200 + binary + b"".join(body)


def read(kind, order=">", unpack=False, **words):
    raw = su(order, **words).tobytes() if kind == "SU" else segy(order, **words)
    return obspy.read(io.BytesIO(raw), kind, byteorder=order, unpack_trace_headers=unpack)


def result(stream, **parameters):
    return np.array([trace.data for trace in sugabor.deconvolve(stream, **parameters)])


@pytest.mark.parametrize(
    ("kind", "order", "unpack", "word"),
    [
        ("SEGY", ">", False, "iline"),
        ("SEGY", "<", True, "cdpy"),
        ("SEGY", "<", False, "sp"),
        ("SEGY", ">", True, "237:i4"),
        ("SU", "<", False, "f2"),
        ("SU", ">", True, "unscale"),
    ],
)
def test_words_past_byte_180(kind, order, unpack, word):
    stream = read(kind, order, unpack, **{word: PAIRS})
    table = sugabor.fit_q(stream, key=word, q=50, out="qcomp", qmode="phase").table
    assert [(row.group, row.traces) for row in table] == [("1", 2), ("2", 2), ("3", 2)]


def test_a_word_changed_after_reading_counts():
    stream = read("SEGY", iline=1)
    for trace, line in zip(stream, PAIRS, strict=True):
        trace.stats.segy.trace_header.for_3d_poststack_data_this_field_is_for_in_line_number = line
    expected = sugabor.deconvolve(DATA, DT, headers={"iline": PAIRS}, key="iline")
    assert np.array_equal(result(stream, key="iline"), expected)


DATED = {"year": 2020, "day": 60, "hour": 13, "minute": 5, "sec": 9}


@pytest.mark.parametrize(
    ("kind", "words", "start"),
    [
        ("SU", {"delrt": 100, "215:i2": 10}, 0.1),
        ("SEGY", {"delrt": 100, "215:i2": 77} | DATED, 0.1),
        ("SEGY", {"delrt": 1005, "215:i2": -10}, 0.1005),
        ("SEGY", {"delrt": 4000, "215:i2": 10}, 40),
    ],
)
def test_the_start_follows_a_trim(kind, words, start):
    stream = read(kind, **words)
    assert difference(result(stream), sugabor.deconvolve(DATA, DT, tstart=start)) < 1e-5
    stream.trim(stream[0].stats.starttime + 0.3)
    expected = sugabor.deconvolve(DATA[:, 150:], DT, tstart=start + 0.3)
    assert difference(result(stream), expected) < 1e-5
    given = sugabor.deconvolve(DATA[:, 150:], DT)
    assert np.array_equal(result(stream, headers={"delrt": 0}), given)
    assert difference(given, expected) > 1e-3


def test_a_time_scalar_in_revision_0_is_doubted():
    with pytest.warns(sugabor.Notice, match="starts at 0.1 s"):
        result(read("SEGY", revision=0, delrt=1000, **{"215:i2": -10}))


def test_a_clock_that_was_set_moves_nothing():
    stream, expected = read("SU", delrt=100), sugabor.deconvolve(DATA, DT, tstart=0.1)
    for trace in stream:
        trace.stats.starttime = obspy.UTCDateTime(2020, 1, 1, 7)
    assert np.array_equal(result(stream), expected)
    with pytest.warns(sugabor.Notice, match="tstart="):
        result(stream.trim(stream[0].stats.starttime + 0.3))


def test_a_preset_finds_the_lines_that_the_command_finds():
    data = panel(16, 200)[0] * np.float32(1)
    data[8:] = np.cumsum(data[8:], axis=1)
    words = {"xline": np.arange(16) % 8}
    expected = samples(output("sugabor preset=stack", su(">", data, **words).tobytes()), ">")
    assert difference(result(read("SEGY", data=data, **words), preset="stack"), expected) < 1e-3
    assert difference(sugabor.deconvolve(data, DT, preset="stack"), expected) > 1e-2


@pytest.mark.parametrize("code", [1, 2, 3])
def test_the_result_writes_as_segy(code, tmp_path):
    data = np.rint(DATA * 3e4 / abs(DATA).max())
    stream = read("SEGY", code=5 if code == 1 else code, data=data, iline=PAIRS, dt=0)
    if code == 1:
        for trace in stream:
            trace.stats.delta = DT
        stream.write(tmp_path / "in.sgy", "SEGY", data_encoding=1)
        stream = obspy.read(tmp_path / "in.sgy", "SEGY")
    sugabor.deconvolve(stream).write(tmp_path / "out.sgy", "SEGY")
    again = obspy.read(tmp_path / "out.sgy", "SEGY")
    assert difference(np.array(list(again)), sugabor.deconvolve(data, DT)) < 1e-5
    assert again[5].stats.segy.trace_header.unpacked_header[188:192] == b"\0\0\0\3"
    assert again[0].stats.delta == DT
    assert stream.stats.binary_file_header.data_sample_format_code == code


@pytest.mark.parametrize(
    ("function", "arguments", "word"),
    [
        (sugabor.deconvolve, {"key": "cdp"}, "cdp"),
        (sugabor.deconvolve, {"key": "fldr", "headers": {"cdp": PAIRS}}, "fldr"),
        (sugabor.fit_q, {"key": ["fldr", "ep"], "headers": {"fldr": PAIRS}}, "ep"),
        (sugabor.deconvolve, {"nmix": 3, "linekey": "iline"}, "iline"),
        (sugabor.deconvolve, {"twater": "swdep"}, "swdep"),
        (sugabor.deconvolve_surface, {"skey": "ep", "headers": {"gx": PAIRS}}, "ep"),
    ],
)
def test_a_key_that_was_not_supplied_is_an_error(function, arguments, word):
    with pytest.raises(sugabor.UsageError, match=f"names {word},"):
        function(DATA, DT, **arguments)


def test_keys_that_need_not_be_supplied():
    one = sugabor.deconvolve(DATA, DT, key="ns")
    with pytest.warns(sugabor.Notice, match="one shot"):
        assert np.array_equal(sugabor.deconvolve(DATA, DT, key="fldr"), one)
    assert np.array_equal(sugabor.deconvolve(DATA, DT, headers={"sx": 5}, key="sx,sy"), one)


def test_a_well_may_be_segy(tmp_path):
    series = np.diff(np.random.default_rng(0).normal(size=(1, 401))).astype("f4")
    series[0, 9] = np.frombuffer(b"\x3f\n~A", ">f4")[0]  # as a LAS section begins
    (tmp_path / "w.su").write_bytes(su(">", series, delrt=100).tobytes())
    (tmp_path / "w.sgy").write_bytes(segy(data=series, delrt=1000, **{"215:i2": -10}))
    expected = sugabor.deconvolve(DATA, DT, well=tmp_path / "w.su")
    assert np.array_equal(sugabor.deconvolve(DATA, DT, well=tmp_path / "w.sgy"), expected)
    assert difference(sugabor.deconvolve(DATA, DT), expected) > 0.05


def test_a_streams_feet_count():
    stream = read("SEGY")
    assert from_stream(stream, DT, True).source(DT, None).layout.unit == 1
    stream.stats.binary_file_header.measurement_system = 2
    assert from_stream(stream, DT, True).source(DT, None).layout.unit == 0.3048


def test_a_streams_time_scalar_applies_to_twater():
    stream = read("SEGY", muts=3000, **{"215:i2": -10})
    expected = sugabor.deconvolve(DATA, DT, twater=0.3)
    assert difference(result(stream, twater="muts"), expected) < 1e-5


def test_a_streams_integers_are_weighted_once():
    whole, weights = np.rint(DATA * 3e4 / abs(DATA).max()), np.arange(6) % 2 * 6
    stream = read("SEGY", code=2, data=whole * 2.0 ** weights[:, None], trwf=weights)
    found = sugabor.deconvolve(stream)
    assert difference(np.array(list(found)), sugabor.deconvolve(whole, DT)) < 1e-5
    assert found[1].stats.segy.trace_header.trace_weighting_factor == 0
    assert stream[1].stats.segy.trace_header.trace_weighting_factor == 6


def test_a_stream_in_depth_is_refused():
    with pytest.raises(sugabor.DataError, match=r"trace 1 .*depth"):
        result(read("SEGY", revision=0x0200, trid=25))
