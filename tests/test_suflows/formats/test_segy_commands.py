import struct

import numpy as np
import obspy
import pytest
import segyio
from segy_files import segy

from suflows._formats.source import PipeSource, open_files
from suflows._formats.writer import Encoder
from suflows._running import ensembles, groups
from suflows._running.runner import LocalRunner
from sugabor._steps.prepare.seafloor import water_times

from support import difference, output, panel, records, refused, run, samples, su

DATA = panel(12, 200)[0].astype("f4")
LINES = np.arange(12) // 4 + 1
WORDS = {(189, "i"): LINES, (193, "i"): np.arange(12) % 4, (205, "i"): 77, (233, "8s"): b"SEG00000"}


def traces(raw):
    return np.frombuffer(raw, "u1", offset=3600).reshape(-1, 240 + 4 * 200)


def by_segyio(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


def test_ibm_keeps_its_headers_and_passive_bits_and_gives_the_samples_of_su(tmp_path):
    raw = bytearray(segy(DATA, 1, words=WORDS | {(29, "h"): [1, 2] + [1] * 10}))
    before = traces(raw)
    before[1, 240:244] = 0x46, 0, 0, 1  # not normalized, in a dead trace
    before[2, 240:244] = 0x7F, 0xFF, 0xFF, 0xFF  # beyond float32
    (tmp_path / "in").write_bytes(raw)
    output("sugabor key=iline infile=in outfile=out", cwd=tmp_path)
    written = (tmp_path / "out").read_bytes()
    assert written[:3600] == raw[:3600]
    assert np.array_equal(traces(written)[:, :240], before[:, :240])
    assert np.array_equal(traces(written)[1:3], before[1:3])
    plain = output("suqfit out=input q=50 qkey=mark format=su", bytes(raw))
    rest = records(plain, ">")
    assert (rest["mark"][3:] == 50).all() and not rest["ntr"].any() and not rest["d2"].any()
    same = su(rest["data"], trid=rest["trid"], fldr=LINES)
    expected, live = samples(output("sugabor key=fldr", same)), [0, *range(3, 12)]
    assert difference(by_segyio(tmp_path / "out")[live], expected[live]) < 1e-6
    assert np.array_equal(
        obspy.read(tmp_path / "out", "SEGY")[5].data, by_segyio(tmp_path / "out")[5]
    )


def test_little_endian_su_becomes_revision_1(tmp_path):
    raw = su(DATA, cdp=LINES, delrt=8)
    output("suqfit out=input q=50 qkey=225:i4 outfile=out.SGY", raw, cwd=tmp_path)
    stream = obspy.read(tmp_path / "out.SGY", "SEGY")
    assert stream.stats.binary_file_header.seg_y_format_revision_number == 256
    assert stream[0].stats.delta == 0.002 and np.array_equal([one.data for one in stream], DATA)
    with segyio.open(tmp_path / "out.SGY", ignore_geometry=True) as file:
        assert file.attributes(21)[:].tolist() == LINES.tolist() and file.samples[0] == 8
        assert np.array_equal(file.trace.raw[:], DATA)
    assert traces((tmp_path / "out.SGY").read_bytes())[0, 224:228].tolist() == [0, 0, 0, 50]


def test_files_are_one_input_and_a_cut_one_leaves_no_output(tmp_path):
    (tmp_path / "a.sgy").write_bytes(segy(DATA[:8], binary={(3501, "B"): 2, (3513, "Q"): 8}))
    (tmp_path / "b.sgy").write_bytes(
        second := segy(DATA[8:], texts=[b" " * 3200], binary={(3505, "h"): 1})
    )
    joined = output("suqfit out=input q=50 infile=?.sgy format=segy", cwd=tmp_path)
    assert np.array_equal(traces(joined)[:, 240:].view(">f4"), DATA) and not any(joined[3512:3520])
    (tmp_path / "b.sgy").write_bytes(second[:-9])
    refused(run("sugabor infile=?.sgy outfile=out", cwd=tmp_path), 1, "trace 12 (trace 4 of", "cut")
    assert not (tmp_path / "out").exists()


def test_panels_and_passes_as_segy_and_a_model_that_keeps_its_keys(tmp_path):
    raw = segy(DATA, 1, words=WORDS)
    output("sugabor out=spectrum key=iline outfile=panels.sgy", raw, cwd=tmp_path)
    panels = output("sugabor out=spectrum key=189:i4 format=su", raw)
    assert difference(by_segyio(tmp_path / "panels.sgy"), samples(panels, ">")) < 1e-6
    assert records(panels, ">")["d2"].all()
    keys = "skey=iline rkey=193:i4 mkey=iline okey=xline"
    passes = traces(
        output(
            f"sugaborsc {keys} method=four-q niter=1 passkey=sp modelout=m.npz format=segy",
            raw,
            cwd=tmp_path,
        )
    )
    assert passes[:, 199].tolist() == [0] * 12 + [1] * 12 and (passes[:, 207] == 77).all()
    again = traces(output("sugaborsc modelin=m.npz format=segy", raw, cwd=tmp_path))
    assert np.array_equal(again[:, 240:], passes[12:, 240:])


@pytest.mark.parametrize("word", ["238:i4", "0:i2", "189:i3", "113:i4"])
def test_a_bad_position_is_refused(word):
    refused(run(f"suqfit qkey={word}"), 2, word)


def test_suqsyn_and_sugaborqc(tmp_path):
    output("suqsyn ntr=6 nt=200 outfile=a.sgy truth=t.su", cwd=tmp_path)
    assert np.array_equal(
        by_segyio(tmp_path / "a.sgy"), samples(output("suqsyn ntr=6 nt=200"), ">")
    )
    done = run("sugaborqc infile=a.sgy before=a.sgy truth=t.su png=q.png dpi=30", cwd=tmp_path)
    assert done.returncode == 0 and "tie" in done.message


def test_water_depth_in_feet(tmp_path):
    data = np.zeros((2, 400))
    data[:, 210] = 1
    (tmp_path / "in").write_bytes(segy(data, binary={(3255, "h"): 2}, words={(61, "i"): 1000}))
    block = next(open_files([str(tmp_path / "in")]).blocks(2))
    assert water_times(block, slice(None), block.samples, "auto") == pytest.approx(2 * 304.8 / 1500)


class Copy:
    keys, run, panel, reach = ("iline",), 1, 0, (1, 1)

    def measure(self, block):
        return [0] * len(ensembles.ensemble_starts(block.records, self.keys))

    def measure_oversize(self, passes):
        return 0

    def model(self, measures):
        return list(measures.current)

    def apply(self, block, models):
        return block.finish(None)

    def apply_oversize(self, passes, models):
        return passes(lambda block: block.finish(None))


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("module", "limit"), [(groups, "WAITING_BYTES"), (ensembles, "HELD_BYTES")]
)
def test_traces_that_wait_on_disk_come_back_whole(tmp_path, monkeypatch, piped, module, limit):
    monkeypatch.setattr(module, limit, 0)
    (tmp_path / "in").write_bytes(raw := segy(DATA, 1, words=WORDS))
    with open(tmp_path / "in", "rb") as file:
        source = PipeSource(file.fileno(), "auto", None) if piped else open_files([file.name])
        runner = LocalRunner(source, (written := []).append)
        assert len(runner.peek()) == 12
        list(runner.write(Copy()))
    assert b"".join(Encoder(source.layout, True)(part).tobytes() for part in written) == raw[3600:]


@pytest.mark.parametrize("word", ["muts", "111:i2"])
def test_the_time_scalar_applies_to_twater(tmp_path, word):
    words = {(111, "h"): [3000, 30], (215, "h"): [-10, 10]}
    (tmp_path / "in").write_bytes(segy(DATA[:2], words=words))
    block = next(open_files([str(tmp_path / "in")]).blocks(2))
    assert water_times(block, slice(None), block.samples, word).tolist() == [0.3, 0.3]


COPY = "suqfit out=input q=50 format=segy"


def as_float(*integers):
    """What SU shows where segyread has left these."""
    return np.array(integers, "i4").view("f4")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({"d1": 0.002, "f1": 0.1, "d2": 12.5, "f2": -300, "ungpow": 2, "unscale": 9}, [0] * 6),
        ({"d1": 0.002, "f1": 0.1, "scalco": -100}, [0] * 6),
        (
            dict(zip(("d1", "f1", "d2", "f2"), as_float(-5000, 61234567, 7, 1200), strict=True)),
            [-5000, 61234567, 7, 1200, 0, 0],
        ),
        (
            dict(zip(("d1", "f1"), as_float(10**9, 11 * 10**8), strict=True), scalco=-100, d2=25),
            [10**9, 11 * 10**8, 0, 0, 0, 0],
        ),
    ],
)
def test_sus_floats_are_cleared_and_segys_integers_kept(words, expected):
    assert traces(output(COPY, su(DATA, **words)))[3, 180:204].view(">i4").tolist() == expected


@pytest.mark.parametrize(("scalar", "kept"), [(-10, -10), (10016, 0)])
def test_a_time_scalar_that_segyread_left_is_kept_and_named(scalar, kept):
    raw = np.frombuffer(su(DATA, delrt=1000), "u1").reshape(12, -1).copy()
    raw[:, 214:216].view("<i2")[:] = scalar
    done = run(COPY, raw.tobytes())
    assert traces(done.stdout)[:, 214:216].view(">i2").ravel().tolist() == [kept] * 12
    assert ("tstart=0.1" in done.message) == bool(kept)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({"fldr": LINES, "trid": [4, 1, 2, 1] * 3}, (3, 1, 1)),
        ({"fldr": 7, "cdp": np.arange(12)}, (12, 0, 1)),
        ({"fldr": np.arange(12), "cdp": [1] * 2 + [2] * 4 + [3] * 6}, (6, 0, 2)),
        ({"cdp": np.arange(12)}, (1, 0, 4)),
        ({"gx": LINES, "sx": np.arange(12)}, (4, 0, 6)),
        ({}, (0, 0, 0)),
    ],
)
def test_a_new_file_states_its_ensembles_sorting_and_unit(words, expected):
    written = output(COPY, su(DATA, **words))
    assert struct.unpack_from(">2H12xH24xH", written, 3212) == (*expected, 1)


def test_a_gather_whose_end_is_not_seen_has_no_stated_size():
    written = output(COPY, su(np.tile(DATA, (50, 1)), fldr=1))
    assert struct.unpack_from(">H14xH", written, 3212) == (0, 1)


@pytest.mark.parametrize(
    "tail",
    [
        {(189, "i"): 65, (193, "i"): 60 + np.arange(12)},  # swapped, 65 is the float 8
        {(181, "i"): 51234567 + 1250 * np.arange(12), (185, "i"): 612345678},
        {(189, "i"): 65, (215, "h"): -10},
    ],
)
def test_words_that_segyread_left_big_endian_survive(tail):
    original = traces(segy(DATA, words=tail))
    raw = np.frombuffer(su(DATA, delrt=1000), "u1").reshape(12, -1).copy()
    raw[:, 180:240] = original[:, 180:240]
    done = run(COPY, raw.tobytes())
    assert np.array_equal(traces(done.stdout)[:, 180:], original[:, 180:])
    assert ("tstart=0.1" in done.message) == ((215, "h") in tail)
