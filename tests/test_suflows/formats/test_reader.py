import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from suflows._errors import DataError
from suflows._formats.header import record_dtype, word_values
from suflows._formats.reader import read_blocks
from suflows._formats.sniff import sniff

from support import records, su

quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def read(raw, length=3, chop=10**9):
    """The bytes of the traces that came, and the error that ended them, if any."""
    stream, got = io.BytesIO(raw), b""
    try:
        layout = sniff(lambda count: raw[:count])
        for block in read_blocks(lambda buffer: stream.readinto(buffer[:chop]), layout, length):
            assert block.first * layout.size == len(got)
            assert len(block.samples) <= block.tally.traces
            got += block.records.tobytes()
    except DataError as error:
        return got, str(error)
    return got, None


@st.composite
def streams(draw):
    ns = draw(st.sampled_from([1, 8, 256, 257, 1028, 2048]) | st.integers(1, 600))
    data = np.random.default_rng(ns).standard_normal((draw(st.integers(1, 33)), ns))
    order = draw(st.sampled_from("<>"))
    return su(data, draw(st.integers(1, 65535)) / 1e6, order), order


@quick
@given(streams(), st.integers(1, 9), st.integers(50, 5000))
def test_good_streams_come_back_whole_in_their_own_order(stream, length, chop):
    raw, order = stream
    assert sniff(lambda count: raw[:count]).order == order
    assert read(raw, length, chop) == (raw, None)


@quick
@given(st.binary(max_size=5000))
def test_any_bytes_give_traces_or_a_clear_error(raw):
    got, error = read(raw)
    assert raw.startswith(got)
    assert error or (raw and got == raw)


@quick
@given(streams(), st.data())
def test_damaged_streams_give_a_prefix_and_an_error_for_the_rest(stream, data):
    raw = stream[0]
    at = data.draw(st.integers(0, len(raw)))
    raw = raw[:at] + data.draw(st.binary(max_size=300)) + raw[at + data.draw(st.integers(0, 300)) :]
    got, error = read(raw)
    assert raw.startswith(got)
    assert (error is None) == (bool(raw) and got == raw)


def test_header_words_lie_where_su_puts_them():
    fields = record_dtype(10, ">").fields
    offsets = {"trid": 28, "sx": 72, "delrt": 108, "ns": 114, "d1": 180, "ntr": 204, "data": 240}
    assert {name: fields[name][1] for name in offsets} == offsets


def test_coordinates_honor_scalco():
    raw = su(np.ones((3, 2)), sx=[1500, 15, 150], scalco=[-10, 10, 0], cdp=7)
    assert word_values(records(raw), ("sx", "cdp")).tolist() == [[150, 7]] * 3


@pytest.mark.parametrize(
    ("raw", "word"),
    [
        (gzip.compress(np.random.default_rng(0).bytes(9000), mtime=0), "gzip"),
        (("twin=0.2\n" * 99).encode("utf-16"), "text"),
        (bytes(5000), "ns=0"),
    ],
    ids=["gzip", "utf-16", "zeros"],
)
def test_other_formats_are_named(raw, word):
    assert word in read(raw)[1]


def noise(traces, ns):
    return np.random.default_rng(ns).standard_normal((traces, ns))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("ns", [64, 1001, 1028])
@pytest.mark.parametrize("first", [0, 4])
@pytest.mark.parametrize("whole", [False, True])
def test_mixed_byte_orders_are_named_at_their_first_trace(order, ns, first, whole):
    data = np.rint(100 * noise(7, ns)) if whole else noise(7, ns)
    data[:, : ns // 2] = 0
    mixed = records(su(data, order=order), order).copy()
    mixed["data"][first:] = mixed["data"][first:].byteswap()
    got, error = read(mixed.tobytes())
    assert got == mixed[:first].tobytes()
    assert f"trace {first + 1} " in error and "different byte orders" in error
    joined = su(data, order=order) + su(data, order="<>"[order == "<"])
    assert "trace 8 is in the other byte order" in read(joined)[1]


def test_extreme_samples_are_not_taken_for_swapped_ones():
    data = noise(6, 500) * np.array([1e-42, 1e-33, 1e36, 1, 1, 1])[:, None]
    data[3] = np.exp(-(np.linspace(-11, 11, 500) ** 2))
    data[4, 20:], data[5] = 1e38, np.nan
    assert read(su(data)) == (su(data), None)


def test_a_wrong_endian_is_named():
    raw = su(noise(3, 100))
    with pytest.raises(DataError, match="not big-endian"):
        sniff(lambda count: raw[:count], "big")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("traces", [1, 2])
@pytest.mark.parametrize("ns", [65536, 65536 + 1028, 70001, 200000])
def test_an_overflowed_ns_is_named(order, traces, ns):
    head = su(np.zeros((1, ns % 65536)), order=order)[:240]
    raw = b"".join(head + trace.astype(order + "f4").tobytes() for trace in noise(traces, ns))
    got, error = read(raw)
    assert not got and f"{ns:,} samples" in error and "65,535" in error
