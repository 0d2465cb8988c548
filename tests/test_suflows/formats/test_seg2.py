"""SEG-2 files, built here, become SU traces or are refused by their cause."""

import gzip
import struct
from pathlib import Path

import numpy as np
import obspy
import pytest

import sugabor
from suflows._errors import DataError, Notice
from suflows._formats.header import word_values
from suflows._formats.seg2 import is_seg2, open_seg2
from suflows._formats.stream import from_stream
from suflows._formats.writer import Encoder

from support import difference, panel

pytestmark = pytest.mark.filterwarnings("error::suflows._errors.Notice")
DATA = np.arange(3 * 40).reshape(3, 40) % 17 - 8
CODES = {"i2": 1, "i4": 2, "f4": 4, "f8": 5}


def strings(pairs, order):
    """A value that begins with a tab has no space before it."""
    texts = [
        f"{key} {value}".replace(" \t", "\t").encode() + b"\0"
        for key, value in pairs.items()
        if value is not None
    ]
    block = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + bytes(2)
    return block + bytes(-len(block) % 4)


def seg2(path, data=DATA, order="<", kind="f4", date="07/JAN/2013", **keywords):
    """A list gives each trace its own value."""
    count = len(data)
    head = struct.pack(order + "4H6B18x", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    notes = strings({"ACQUISITION_DATE": date, "ACQUISITION_TIME": "23:59:59"}, order)
    pointers, body = [], b""
    for k, trace in enumerate(data):
        own = {key: one[k] if isinstance(one, list) else one for key, one in keywords.items()}
        text = strings({"CHANNEL_NUMBER": k + 1, "SAMPLE_INTERVAL": 0.002} | own, order)
        raw = np.asarray(trace, order + kind).tobytes()
        pointers.append(32 + 4 * count + len(notes) + len(body))
        sizes = 32 + len(text), len(raw), len(trace)
        body += struct.pack(order + "HHIIB19x", 0x4422, *sizes, CODES[kind]) + text + raw
    path.write_bytes(head + struct.pack(f"{order}{count}I", *pointers) + notes + body)
    return str(path)


def read(*paths, dt=None, tstart=None):
    return next(open_seg2(paths, dt, tstart, None).blocks(100))


@pytest.mark.parametrize(("order", "kind"), list(zip("<><>", CODES, strict=True)))
def test_samples_and_strings_reach_the_traces(order, kind, tmp_path):
    path = seg2(
        tmp_path / "a",
        *(DATA, order, kind, "2021-10-17"),  # a date that ObsPy cannot parse
        CHANNEL_NUMBER=[7, 8, 9],
        SHOT_SEQUENCE_NUMBER=12,
        DELAY="-0,010",
        DESCALING_FACTOR=[0.5, 2, None],
        SOURCE_LOCATION="500010.25 6000000 31.5",
        RECEIVER_LOCATION=["500000.25 6000000", "500013.25, 6000004", "500030.25 6000000"],
        TRACE_TYPE=["SEISMIC_DATA", "DEAD", "UPHOLE"],
    )
    found = (block := read(path)).records
    assert np.array_equal(found["data"], DATA * [[0.5], [2], [1]])
    assert found[["fldr", "tracf", "offset", "trid", "delrt", "dt"]].tolist() == [
        (12, 7, -10, 1, -10, 2000),
        (12, 8, 5, 2, -10, 2000),
        (12, 9, 20, 5, -10, 2000),
    ]
    places = word_values(found, ("sx", "sy", "gx", "gy"))[1]
    assert places.tolist() == [500010.25, 6e6, 500013.25, 6000004]
    assert found["selev"][0] / -found["scalel"][0] == 31.5 and block.layout.dt == 0.002


def test_obspys_own_files_read_as_it_reads_them(tmp_path):
    files = list((Path(obspy.__file__).parent / "io/seg2/tests/data").glob("*.seg2*"))
    if not files:
        pytest.skip("this ObsPy has no test data")
    for file in files:
        raw = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        (tmp_path / "a").write_bytes(raw)
        with pytest.warns(UserWarning):
            expected = [one.data * one.stats.calib for one in obspy.read(tmp_path / "a", "SEG2")]
        assert np.allclose(read(str(tmp_path / "a")).records["data"], expected, 1e-6, 0)


def test_an_su_trace_number_is_not_taken_for_the_mark():
    assert not is_seg2(struct.pack("<8i", 0x13A55, 0x13A55, 1, 1, 0, 0, 0, 0))


def test_files_make_one_line_with_a_fldr_each(tmp_path):
    paths = [
        seg2(tmp_path / str(k), DATA + k, "<>"[k % 2], SHOT_SEQUENCE_NUMBER=shot)
        for k, shot in enumerate([5, 5, None, 2])
    ]
    with pytest.warns(Notice, match="already taken"):
        found = read(*paths).records
    assert found["fldr"][::3].tolist() == [5, 6, 7, 2] and found["tracl"][-1] == 12
    assert np.array_equal(found["data"][3:6], DATA + 1)
    with pytest.raises(DataError, match="b has 20 samples"):
        read(paths[0], seg2(tmp_path / "b", DATA[:, :20]))


@pytest.mark.parametrize(
    ("keywords", "warning", "dt", "starts"),
    [
        ({"SAMPLE_INTERVAL": "0.00003125"}, "dt=3.125e-05", 31.25e-6, 0),
        ({"DELAY": -0.0125}, "tstart=-0.0125", 0.002, -0.0125),
        ({"DELAY": -40}, "tstart=-40", 0.002, -40),
        ({"DELAY": [0, -0.0012, -0.0028]}, "rounded", 0.002, [0, -0.001, -0.003]),
        ({"DELAY": 0.2}, "pre-trigger.*tstart=-0.2", 0.002, 0.2),
    ],
)
def test_times_that_a_header_cannot_vouch_for(keywords, warning, dt, starts, tmp_path):
    with pytest.warns(Notice, match=warning):
        block = read(seg2(tmp_path / "a", **keywords))
    assert block.layout.dt == dt and np.allclose(block.starts, starts)


def test_dt_and_tstart_reach_the_headers(tmp_path):
    block = read(seg2(tmp_path / "a", DELAY=0.2, SAMPLE_INTERVAL=None), dt=0.001, tstart=-0.2)
    assert block.records[["delrt", "dt"]].tolist() == [(-200, 1000)] * 3


@pytest.mark.parametrize(
    ("keywords", "end", "cause"),
    [
        ({}, -4, "trace 3 of 3 is cut short"),
        ({}, -300, "trace 2 of 3 is cut short"),
        ({}, 36, "cut short before trace 1"),
        ({"data": [DATA[0], DATA[1, :30]]}, None, "trace 2 has 30 samples"),
        ({"SAMPLE_INTERVAL": [0.002, 0.002, 0.001]}, None, "trace 3 has SAMPLE_INTERVAL"),
        ({"SAMPLE_INTERVAL": None}, None, "missing.*dt="),
        ({"DELAY": "soon"}, None, "DELAY is 'soon'"),
    ],
)
def test_faults_are_named(keywords, end, cause, tmp_path):
    path = seg2(file := tmp_path / "a", **keywords)
    file.write_bytes(file.read_bytes()[:end])
    with pytest.raises(DataError, match=cause):
        read(path)


@pytest.mark.filterwarnings("ignore:Many companies", "ignore:Non-zero", "ignore:CREATING")
def test_joined_and_trimmed_streams_keep_their_shots_and_times(tmp_path):
    data = panel(6, 800)[0]
    first, second = (
        obspy.read(seg2(tmp_path / "a", half, DELAY=-0.1), "SEG2") for half in np.split(data, 2)
    )
    stream = (first + second).trim(first[0].stats.starttime + 1.1)  # past midnight
    result = sugabor.deconvolve(stream, key="fldr", tmin=1.2)
    headers = {"fldr": np.arange(6) // 3, "delrt": 1000}
    expected = sugabor.deconvolve(data[:, 550:], 0.002, headers=headers, key="fldr", tmin=1.2)
    result.write(tmp_path / "out.sgy", "SEGY")
    assert difference(np.array(list(obspy.read(tmp_path / "out.sgy", "SEGY"))), expected) < 1e-5
    with pytest.raises(sugabor.UsageError, match="names cdp"):
        sugabor.deconvolve(stream, key="cdp")


def streamed(*paths):
    stream = sum((obspy.read(path, "SEG2") for path in paths), obspy.Stream())
    return next(from_stream(stream, 0.002, True).source(0.002, None).blocks(100))


QUIET = pytest.mark.filterwarnings("ignore:Many companies", "ignore:Non-zero")


@QUIET
@pytest.mark.parametrize("reader", [read, streamed])
def test_a_tab_may_follow_a_keyword_and_test_data_are_passive(reader, tmp_path):
    kinds = ["\tSEISMIC_DATA", "\tTEST_DATA", "TEST_DATA"]
    block = reader(seg2(tmp_path / "a", DELAY="\t-0.01", TRACE_TYPE=kinds))
    assert block.live.tolist() == [0] and block.starts.tolist() == [-0.01]


def test_tabs_may_part_values(tmp_path):
    path = seg2(tmp_path / "a", DESCALING_FACTOR="\t0.5", SOURCE_LOCATION="\t10\t20")
    found = read(path).records
    assert np.array_equal(found["data"], DATA / 2)
    assert word_values(found, ("sx", "sy"))[0].tolist() == [10, 20]


@QUIET
@pytest.mark.parametrize("reader", [read, streamed])
@pytest.mark.parametrize(
    ("name", "meters", "code"),
    [("FEET", 0.3048, 2), ("\tFEET", 0.3048, 2), ("CENTIMETERS", 0.01, 0), ("NONE", 1, 1)],
)
def test_units(reader, name, meters, code, tmp_path):
    layout = reader(path := seg2(tmp_path / "a", UNITS=name)).layout
    assert layout.unit == meters and Encoder(layout, True).front()[3255] == code
    if name != "NONE":
        with pytest.raises(DataError, match="differ in UNITS"):
            reader(path, seg2(tmp_path / "b", UNITS="METERS"))
