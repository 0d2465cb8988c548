import os
import threading
import warnings

import numpy as np
import pytest
from segy_files import ibm, segy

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
        "words": {(115, "H"): [100, 7] + [100] * 7, (117, "H"): [2000, 7] + [2000] * 7}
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
    "further headers 2.1": {"binary": TWO | {(3507, "h"): 1}, "extra": bytes(232) + b"SEG00001"},
    "offset": {"binary": TWO | {(3521, "Q"): 3700}, "texts": [bytes(100)]},
    "exact dt": {"binary": TWO | {(3217, "H"): 1, (3273, "d"): 2000.0}},
    "a trace number that spells text": {"words": {(1, "4s"): b"((AB"}},
}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bent", BENT)
def test_bent_files_read_as_clean_ones_and_are_written_back_whole(read, bent, order):
    raw = segy(DATA, 5, order, **BENT[bent])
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
