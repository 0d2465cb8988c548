import os
import threading
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from segy_files import ibm, patched, segy

from suflows._errors import DataError, Notice
from suflows._formats.header import word_values
from suflows._formats.segy.samples import pack, unpack
from suflows._formats.source import open_descriptor, open_files
from suflows._formats.writer import Encoder

from support import su

DATA = np.random.default_rng(0).standard_normal((9, 100)).astype("f4")
TWO = {(3501, "B"): 2}
END = "((SEG: EndText))".ljust(3200).encode("cp037")
NOTE = "a note".ljust(3200).encode()
TWO_ONE = TWO | {(3502, "B"): 1}
FURTHER = bytes(232) + b"SEG00001"
PICTURE = (b"((OURS:Map:image/png:7000))" + np.random.default_rng(1).bytes(7000)).ljust(9600, b"\0")
LABEL = b"   1SY2.1RECORDB2".ljust(128)


def consumed(source):
    blocks, encoder = list(source.blocks(4)), Encoder(source.layout, True)
    traces = b"".join(encoder(block.records).tobytes() for block in blocks)
    data = np.concatenate([block.records["data"] for block in blocks])
    return source.layout, data, encoder.front() + traces + encoder.trailer, blocks[0]


@pytest.fixture(params=["file", "pipe"])
def read(request, tmp_path):
    """The layout, the samples, the bytes written back, and the first block. Warnings fail."""

    def read(raw, **options):
        if request.param == "file":
            (tmp_path / "in").write_bytes(raw)
            return consumed(open_files([str(tmp_path / "in")], **options))
        out, into = os.pipe()

        def feed():
            with open(into, "wb") as file:
                file.write(raw)

        threading.Thread(target=feed, daemon=True).start()
        with open(out, "rb") as file:
            try:
                return consumed(open_descriptor(out, **options))
            finally:
                file.read()

    with warnings.catch_warnings(action="error", category=Notice):
        yield read


def test_ibm_floats_have_their_known_bits_and_round_to_the_nearest():
    rng = np.random.default_rng(1)
    wide = rng.standard_normal(3000) * 10.0 ** rng.uniform(-30, 37, 3000)
    values = np.array([[-118.625, 1, 0, 0.99999994, 15.999999, *wide]], "f4")
    raw, back = np.empty((1, values.nbytes), "u1"), np.empty_like(values)
    pack(values, 1, ">", raw)
    assert raw.tobytes()[:12].hex() == "c276a0004110000000000000"
    assert raw.view(">u4")[0].tolist() == [ibm(value) for value in values[0].tolist()]
    unpack(raw, 1, ">", back)
    np.testing.assert_allclose(back, values, 2**-21)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16])
def test_every_sample_format(read, code, order):
    data = DATA if code in (1, 5, 6) else np.rint(25 * DATA) + 128 * (code > 9)
    raw = segy(data, code, order)
    _, found, written, _ = read(raw)
    np.testing.assert_allclose(found, data, 1e-6)
    assert written == (raw if code in (1, 5, 6) else segy(data, 5, order))


BENT = {
    "ascii": {"text": "ascii"},
    "no text": {"text": None},
    "no binary ns": {"binary": {(3221, "H"): 0}},
    "no binary dt": {"binary": {(3217, "H"): 0}},
    "no trace ns or dt": {"words": {(115, "H"): 0, (117, "H"): 0}},
    "stale trace ns": {"words": {(115, "H"): 1500}},
    "one wrong trace ns and dt": {
        "binary": {(3503, "h"): 1},
        "words": {(115, "H"): [100, 7] + [100] * 7, (117, "H"): [2000, 7] + [2000] * 7},
    },
    "junk": {
        "binary": {(3261, "340s"): bytes(range(7, 177)) * 2},
        "words": {(181, "60s"): b"\x9b" * 60},
    },
    "junk count": {"binary": {(3505, "h"): 1}},  # 3200 bytes are five whole traces
    "revision 100": {"binary": {(3501, "H"): 100, (3505, "h"): 1}, "texts": [END]},
    "blank extension": {"binary": {(3501, "H"): 256, (3505, "h"): 1}, "texts": [bytes(3200)]},
    "uncounted extensions": {"binary": {(3501, "H"): 256, (3505, "h"): -1}, "texts": [NOTE, END]},
    "further headers 2.0": {"binary": TWO | {(3507, "i"): 2}, "extra": bytes(472) + b"PRIVATE1"},
    "further headers 2.0, in 2 bytes": {"binary": TWO | {(3507, "h"): 1}, "extra": FURTHER},
    "further headers 2.1": {
        "binary": TWO_ONE | {(3507, "h"): 1, (3509, "h"): 26},
        "extra": FURTHER,
    },
    "fewer further headers than the most": {
        "binary": TWO_ONE | {(3507, "h"): 3},
        "extra": lambda order: patched(FURTHER, order, {(157, "h"): 1}),
    },
    "a later minor revision": {
        "binary": TWO | {(3502, "B"): 2, (3297, "I"): 0x01020304, (3507, "h"): 1},
        "extra": FURTHER,
    },
    "binary stanza": {"binary": TWO_ONE | {(3505, "h"): -1}, "texts": [PICTURE, END]},
    "no EndText": {"binary": TWO_ONE | {(3505, "h"): -1}, "texts": [NOTE]},
    "offset": {"binary": TWO | {(3521, "Q"): 3700}, "texts": [bytes(100)]},
    "exact dt": {"binary": TWO | {(3217, "H"): 1, (3273, "d"): 2000.0}},
    "a trace number that spells text": {"words": {(1, "4s"): b"((AB"}},
}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bent", BENT)
def test_bent_files_read_as_clean_ones_and_are_written_back_whole(read, bent, order):
    options = {key: one(order) if callable(one) else one for key, one in BENT[bent].items()}
    raw = segy(DATA, 5, order, **options)
    layout, data, written, _ = read(raw)
    assert (layout.dt, layout.start) == (0.002, 0) and written == raw
    np.testing.assert_array_equal(data, DATA)


def test_long_traces_and_trailers(read):
    data = np.tile(DATA[:3], 700)
    raw = segy(data, binary=TWO | {(3269, "I"): 70000})
    layout, found, written, _ = read(raw)
    assert np.array_equal(found, data) and written == raw
    with pytest.raises(DataError, match=r"70,000 samples.*format=segy"):
        Encoder(layout).front()
    raw = segy(DATA, binary=TWO | {(3529, "i"): 1}) + END
    _, found, written, _ = read(raw)
    assert np.array_equal(found, DATA) and written == raw


@pytest.mark.parametrize(("code", "label", "name"), [(5, 1, "ieee"), (1, 5, "ibm")])
def test_a_wrong_label_is_found_mended_and_overridden(read, code, label, name):
    raw = segy(DATA, code, binary={(3225, "H"): label})
    with pytest.warns(Notice, match="labelled.*samples="):
        _, data, written, _ = read(raw)
    np.testing.assert_allclose(data, DATA, 1e-6)
    assert written == segy(DATA, code) == read(raw, samples=name)[2]
    assert read(raw, samples="ibm" if label == 1 else "ieee")[2] == raw


def test_ibm_that_is_not_normalized_is_not_taken_for_ieee(read):
    whole = np.rint(1e5 * abs(DATA))
    raw = segy(whole + 0x46000000 * np.ones(1), 10, binary={(3225, "H"): 1})
    with pytest.warns(Notice, match="not normalized"):
        _, data, written, _ = read(raw)
    assert np.array_equal(data, whole) and written == raw


def test_contradictions_draw_warnings(read):
    with pytest.warns(Notice, match="dt=0.004"):
        assert read(segy(DATA, words={(117, "H"): 4000}))[0].dt == 0.002
    with pytest.warns(Notice, match="ns=150"):
        assert read(segy(DATA, binary={(3221, "H"): 150}))[0].ns == 100
    with pytest.warns(Notice, match="ns=260"):  # which is as long as two traces
        assert read(segy(DATA[:8], binary={(3221, "H"): 260}))[0].ns == 100
    with pytest.warns(Notice, match="not taken as a scalar"):
        assert read(segy(DATA, words={(109, "h"): 100, (215, "h"): 20}))[0].start == 0.1


def test_scalars(read):
    words = {(109, "h"): 1000, (215, "h"): [-10, 10, 0] * 3, (71, "h"): -100, (181, "i"): 250}
    words |= {(197, "i"): 15, (201, "h"): -10, (233, "h"): -3}
    layout, _, _, block = read(segy(DATA, binary={(3501, "H"): 256}, words=words))
    assert block.starts.tolist() == [0.1, 10, 1, 0.1]
    assert word_values(block.records, ("cdpx", "181:i4", "sp", "233:i2"))[0].tolist() == [
        2.5,
        250,
        1.5,
        -3,
    ]
    assert Encoder(layout)(block.records)["delrt"].tolist() == [100, 10000, 1000, 100]


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (segy(DATA)[:-1], "trace 9 .*cut short"),
        (segy(DATA, 1, words={(115, "H"): 1500})[:-700], "trace 8 .*cut short"),
        (segy(DATA)[:3700], "trace 1 .*cut short"),
        (segy(DATA)[:3300], "cut short in SEG-Y's file headers"),
        (segy(DATA)[:3600], "no traces"),
        (segy(DATA[:5]) + segy(DATA[:, :77])[3600:], "trace 6 .*ns=77"),
        (segy(DATA, binary={(3225, "H"): 4}), "fixed point"),
        (segy(DATA, binary={(3225, "H"): 0}), "code 0.*samples="),
        (segy(DATA, 3, binary={(3225, "H"): 1}), "2 bytes each.*samples=int16"),
        (segy(DATA, binary={(3217, "H"): 0}, words={(117, "H"): 0}), "dt=0.004"),
        (segy(DATA, binary={(3221, "H"): 0}, words={(115, "H"): 0}), "ns is 0"),
        (segy(DATA.byteswap()), "trace 1 .*byte orders"),
        (segy(DATA, binary=TWO, words={(29, "h"): 25}), "depth-domain"),
        (segy(DATA, binary=TWO, words={(29, "h"): 16384 + 25}), "depth-domain"),
        (segy(DATA, 2, words={(169, "h"): [0, 0, 300] * 3}), "trace 3 .*trwf"),
        (LABEL + segy(DATA)[:3500], "cut short in SEG-Y's file headers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(read, raw, cause):
    with pytest.raises(DataError, match=cause):
        read(raw)


@pytest.mark.parametrize("tracl", [0x2828, 0x4D4D, 0x3A55, 0x40C3])
def test_su_that_begins_like_another_format_is_su(read, tracl):
    layout, data, _, _ = read(su(DATA, tracl=tracl))
    assert not layout.segy and np.array_equal(data, DATA)


@pytest.mark.parametrize("binary", [TWO_ONE, TWO], ids=["2.1", "2.1 labelled 2.0"])
def test_a_survey_type_is_no_count_of_headers(read, binary):
    data = np.tile(DATA[:8], 15)  # 26 headers are as long as one of these traces
    raw = segy(data, binary=binary | {(3509, "H"): 26})
    assert np.array_equal(read(raw)[1], data)


def test_the_minor_revision_decides_where_traces_do_not_state_their_length(read):
    data, blank = np.tile(DATA[:8], 15), {(115, "H"): 0, (117, "H"): 0}
    assert np.array_equal(
        read(segy(data, binary=TWO_ONE | {(3509, "H"): 26}, words=blank))[1], data
    )


@pytest.mark.parametrize("revision", [0, 0x0100, 0x0201])
def test_a_change_of_interval_is_refused_unless_the_file_is_said_to_have_one(read, revision):
    words, binary = {(117, "H"): [2000] * 5 + [1000] * 4}, {(3501, "H"): revision}
    raw = segy(DATA, binary=binary, words=words)
    with pytest.raises(DataError, match=r"trace 6 .*dt=1000 .* 2000"):
        read(raw)
    assert read(raw, dt=0.002)[2] == raw
    assert read(segy(DATA, binary=binary | {(3503, "h"): 1}, words=words))[0].dt == 0.002


def test_a_traces_own_interval_holds_where_traces_may_differ(read):
    with pytest.warns(Notice, match="dt=0.002"):
        assert read(segy(DATA, binary={(3501, "H"): 256}, words={(117, "H"): 4000}))[0].dt == 0.004
    binary, words = TWO_ONE | {(3507, "h"): 1, (3273, "d"): 31.5}, {(117, "H"): 31}
    first, second = (
        segy(DATA, binary=binary, words=words, extra=patched(FURTHER, ">", {(145, "d"): exact}))
        for exact in (31.25, 31.125)
    )
    assert read(first)[0].dt == 31.25e-6
    with pytest.raises(DataError, match=r"trace 10 .*dt=31.125"):
        read(first + second[3600:])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [2, 3, 7, 8])
def test_integers_are_weighted_once_and_floats_never(read, code, order):
    whole, weights = np.rint(25 * DATA), np.array([0, 6, -2] * 3)
    _, data, written, _ = read(segy(whole, code, order, words={(169, "h"): weights}))
    expected = whole / 2.0 ** weights[:, None] + 0.0
    assert np.array_equal(data, expected) and written == segy(expected, 5, order)
    floats = segy(DATA, 5, order, words={(169, "h"): weights})
    assert read(floats)[2] == floats


@pytest.mark.parametrize("offset", [0, 128 + 3600 + 3200])
def test_a_tape_label_is_passed_over_and_kept(read, offset):
    whole, binary = np.rint(25 * DATA) + 0.0, TWO_ONE | {(3505, "h"): 1, (3521, "Q"): offset}
    _, data, written, _ = read(LABEL + segy(whole, 3, binary=binary, texts=[END]))
    assert np.array_equal(data, whole)
    assert written == LABEL + segy(whole, 5, binary=binary, texts=[END])


def test_an_interpolated_trace_is_of_its_own_kind(read):
    trid = [16384 + 1, 16384 + 2, -1, 16384 + 23] + [1] * 5
    assert read(segy(DATA, binary=TWO, words={(29, "h"): trid}))[3].live.tolist() == [0, 2]


@pytest.mark.parametrize("ns", [100, 90])  # at 100, a trailer is as long as five traces
@pytest.mark.parametrize(("said", "there"), [(1, 0), (2, 1), (1, 2), (30000, 0)])
def test_miscounted_trailers_cost_no_trace(read, ns, said, there):
    def file(count):
        return segy(DATA[:, :ns], binary=TWO | {(3529, "i"): count}) + END * there

    with pytest.warns(Notice, match=f"counts {said} trailers, but {there} follow"):
        _, data, written, _ = read(file(said))
    assert np.array_equal(data, DATA[:, :ns]) and written == file(there)


@pytest.mark.parametrize("traces", [0, 4, 9])
@pytest.mark.parametrize("trailer", [b"", PICTURE + END], ids=["none", "binary"])
def test_uncounted_trailers_are_found_by_their_text(read, traces, trailer):
    raw = segy(DATA, binary=TWO | {(3529, "i"): -1, (3513, "Q"): traces}) + trailer
    _, data, written, _ = read(raw)
    assert np.array_equal(data, DATA) and written == raw


# Every word of the binary header that bears on reading, and one run of bytes that should not.
FIELDS = {3213: "H", 3217: "H", 3221: "H", 3225: "H", 3255: "H", 3269: "I", 3273: "Q", 3297: "I"}
FIELDS |= {3301: "Q", 3501: "H", 3503: "H", 3505: "H", 3507: "H", 3509: "H", 3513: "Q", 3521: "Q"}
FIELDS |= {3529: "I"}
VALUES = st.integers(-2, 30) | st.sampled_from([255, 256, 513, 3600, 32767]) | st.integers(0, 2**64)
SOUND = {
    "plain": {},
    "integers": {"code": 3},
    "extended": {"binary": TWO | {(3505, "h"): 1}, "texts": [END]},
    "further": {"binary": TWO_ONE | {(3507, "h"): 1}, "extra": FURTHER},
}


@settings(
    max_examples=250,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    kind=st.sampled_from(list(SOUND)),
    order=st.sampled_from("<>"),
    words=st.dictionaries(st.sampled_from(list(FIELDS)), VALUES, max_size=4),
    text=st.sampled_from([b"", LABEL, bytes(240)]) | st.binary(max_size=16),
    length=st.none() | st.integers(0, 12000),
)
@example(kind="extended", order=">", words={3529: 30}, text=b"", length=None)
def test_mutated_file_headers_give_traces_or_a_named_error(read, kind, order, words, text, length):
    raw = segy(np.rint(25 * DATA), order=order, **SOUND[kind])
    for byte, value in words.items():
        bits = 8 * np.dtype(FIELDS[byte]).itemsize
        raw = patched(raw, order, {(byte, FIELDS[byte]): value % 2**bits})
    with warnings.catch_warnings(action="ignore", category=Notice):
        try:
            layout, data, _, _ = read((text + raw[len(text) :])[:length])
        except DataError as error:
            assert len(str(error).split()) > 3
            return
    assert layout.dt > 0 and data.shape[1] == layout.ns
    if length is None and 3521 not in words and 3225 not in words:  # which may be true of any bytes
        assert np.array_equal(data, np.rint(25 * DATA))
