"""The stream contract, for every filter, through real pipes."""

import os
import pty
import resource
import signal
import subprocess
import threading
import time

import numpy as np
import obspy
import pytest

from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.score import match

from support import (
    DT,
    FILTERS,
    difference,
    level,
    output,
    panel,
    process,
    records,
    refused,
    run,
    samples,
    survey,
)

pytestmark = pytest.mark.parametrize("tool", FILTERS)
SIZE = 240 + 4 * 1001


def soft_ends(ns):
    """sugaborsc tapers a trace's ends but not its mutes; under this, that changes little."""
    return np.minimum(np.minimum(np.arange(ns) + 1, ns - np.arange(ns)) / 60, 1) ** 3


def start(tool, *arguments, **kwargs):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([tool, *arguments], **(pipes | kwargs))


@pytest.mark.parametrize("ns", [256, 1028, 2048])
def test_both_byte_orders_give_one_result_and_keep_every_header_byte(tool, ns):
    data, results = panel(12, ns)[0], []
    for order in "<>":
        raw = np.frombuffer(survey(data, order=order), "u1").reshape(12, -1).copy()
        raw[:, 118:240] = np.random.default_rng(1).integers(0, 256, (12, 122))
        out = output(tool, raw.tobytes())
        assert np.array_equal(np.frombuffer(out, "u1").reshape(12, -1)[:, :240], raw[:, :240])
        results.append(samples(out, order))
    assert np.array_equal(*results)
    assert difference(results[0], data) > 0.1


def test_an_ambiguous_order_asks_for_endian(tool):
    raw = bytearray(240 + 4 * 1028)
    raw[114:118] = b"\x04\x04\x08\x08"
    refused(run(tool, bytes(raw)), 1, "endian=")
    assert output(f"{tool} endian=big", bytes(raw)) == raw


@pytest.mark.parametrize("order", "<>")
def test_obspy_writes_our_input_and_reads_our_output(tool, order, tmp_path):
    data = panel(12)[0].astype("f4")
    (tmp_path / "ours.su").write_bytes(survey(data, order=order))
    stream = obspy.read(tmp_path / "ours.su", "SU", byteorder=order, unpack_trace_headers=True)
    assert stream[7].stats.su.trace_header.group_coordinate_x == 175
    stream.write(tmp_path / "in.su", "SU", byteorder=order)
    (tmp_path / "out.su").write_bytes(output(tool, (tmp_path / "in.su").read_bytes()))
    back = obspy.read(tmp_path / "out.su", "SU", byteorder=order)
    assert back[0].stats.delta == 0.002
    assert np.array_equal([trace.data for trace in back], process(tool, data))


def test_a_delay_is_the_same_as_a_mute(tool):
    """Only true time can make a late-starting trace match the zero-filled one."""
    data = panel(12, 1400, snr=30)[0]
    cuts = np.resize([0, 37, 200, 311], 12)
    pieces = np.array([trace[cut : cut + 1000] for trace, cut in zip(data, cuts, strict=True)])
    pieces *= soft_ends(1000)
    filled = np.zeros_like(data)
    for row, cut in enumerate(cuts):
        filled[row, cut : cut + 1000] = pieces[row]
    whole = process(tool, filled)
    expected = np.array([trace[cut : cut + 1000] for trace, cut in zip(whole, cuts, strict=True)])
    error = (process(tool, pieces, delrt=2 * cuts) - expected).std() / expected.std()
    assert error < 0.02


def test_a_negative_delay_is_the_same_as_none(tool):
    data = panel(12, snr=30)[0] * soft_ends(1001)
    early = process(tool, np.pad(data, ((0, 0), (130, 0))), delrt=-260)
    assert (early[:, 130:] - process(tool, data)).std() < 0.02 * data.std()


def test_dead_auxiliary_and_broken_traces_pass_unchanged_and_feed_nothing(tool):
    data = panel(24)[0]
    trid = np.ones(24, int)
    trid[[1, 4, 9, 10, 13, 14]] = 2, 3, 4, 5, 6, 7
    data[trid > 1] *= 1000
    data[16], data[18, 5], data[21, 700] = 0, np.nan, -np.inf
    passive = (trid > 1) | np.isin(np.arange(24), (16, 18, 21))
    before = records(survey(data, trid=trid))
    done = run(tool, before.tobytes())
    assert done.message.count("NaN") == 1
    assert "2 of 24 traces, first in trace 19" in done.message
    after = records(done.stdout)
    assert after[passive].tobytes() == before[passive].tobytes()
    alone = samples(output(tool, before[~passive].tobytes()))
    assert difference(after["data"][~passive], alone) < 1e-3


def test_an_input_with_no_live_trace_passes(tool):
    raw = survey(np.zeros((12, 300)))
    assert output(tool, raw) == raw


def test_mutes_stay_zero_and_do_not_boost_what_lies_beside_them(tool):
    data = panel(12, snr=50)[0]
    data[:, :300] = data[:, 850:] = 0
    out = process(tool, data)
    assert not out[:, :300].any() and not out[:, 850:].any()
    # The first 50 ms hold the transient of the cut itself, as after any whitening.
    assert level(out, 0.65, 0.8) < 2 * level(out, 1, 1.3)
    assert level(out, 1.55, 1.7) < 2 * level(out, 1, 1.3)


def test_a_long_record_that_decays_far_below_its_noise_keeps_its_reflections(tool):
    data, truth = panel(12, 3001, q=25, snr=0.5)
    out = process(tool, data)
    assert level(out, 5, 6) < 2 * level(out, 0.2, 1.2)
    assert match(out[:, :700], truth[:, :700], DT, 0.04) > 0.6


@pytest.mark.parametrize("options", ["", "phase=zero", "ninc=2"])
def test_the_ends_of_band_passed_traces_do_not_burst(tool, options):
    data = panel(12, 1400, snr=20)[0]
    band = np.interp(synthetic.spectrum_axis(1400, DT), (3, 6, 90, 120), (0, 1, 1, 0))
    data = synthetic.filtered(data, band)[:, 200:1201]
    for method in ["method=three", ""] if tool == "sugaborsc" else ["key=fldr", ""]:
        out = process(f"{tool} {options} {method}", data, delrt=400)
        assert max(level(out, 0, 0.1), level(out, 1.9, 2)) < 3 * level(out, 0.3, 1)
    if tool != "sugaborsc":  # which is linear, and so must pass the cut of a mute
        data[:, :230] = 0
        out = process(f"{tool} {options}", data, delrt=400)
        assert level(out, 0.46, 0.56) < 3 * level(out, 0.7, 1.2)


@pytest.mark.parametrize(("ns", "dt"), [(64, 0.004), (900, 13e-6), (5, 0.004), (1, 0.004)])
def test_short_and_finely_sampled_traces_work_on_the_defaults(tool, ns, dt):
    data = panel(12, snr=50)[0][:, 100 : 100 + ns]
    out = process(tool, data, dt)
    assert np.isfinite(out).all() and out.any(axis=1).all()
    assert np.sum(out**2) == pytest.approx(np.sum(data**2), rel=1e-3)
    if ns >= 64:
        lag_one = [np.sum(x[:, 1:] * x[:, :-1]) / np.sum(x**2) for x in (data, out)]
        assert lag_one[1] < 0.8 * lag_one[0]


def test_spikes_on_zeros_stay_spikes(tool):
    data = np.zeros((12, 64))
    data[:, 20] = data[:, 45] = 1
    out = process(tool, data, 0.004)
    assert (np.sort(np.argsort(-out, axis=1)[:, :2]) == (20, 45)).all()


@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_the_result_scales_with_the_amplitude(tool, factor):
    data = panel(12, snr=20)[0]
    assert difference(process(tool, data * factor) / factor, process(tool, data)) < 2e-3


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda raw: raw[: 11 * SIZE + 1000], "cut short"),
        (lambda raw: raw[: 11 * SIZE + 50], "cut short"),
        (lambda raw: raw[: 11 * SIZE] + survey(np.ones((1, 500))), "ns=500"),
        (lambda raw: raw[: 11 * SIZE] + survey(np.ones((3, 1001)), 0.004), "dt=4000"),
        (lambda raw: raw[: 11 * SIZE] + raw[11 * SIZE + 2 :] + raw, "damaged"),
    ],
)
def test_damage_is_named_and_the_traces_before_it_are_kept(tool, damage, cause):
    raw = survey(panel(12)[0])
    done = run(tool, damage(raw))
    refused(done, 1, "trace 12 ", cause)
    assert done.stdout == (b"" if tool == "sugaborsc" else output(tool, raw[: 11 * SIZE]))


def test_foreign_input_names_the_cause_and_the_cure(tool, tmp_path):
    data = panel(12)[0]
    stream = obspy.Stream([obspy.Trace(data[0].astype("f4"), {"delta": 0.002})])
    with pytest.warns(UserWarning):
        stream.write(tmp_path / "a.sgy", "SEGY")
    for raw, words in [
        (b"", ["empty"]),
        (survey(data, 0), ["dt="]),
        ((tmp_path / "a.sgy").read_bytes(), ["SEG-Y", "format=", "outfile=", "segyread"]),
        (b"0.1 0.2 0.3\n" * 500, ["text"]),
        (survey(data, trid=118), ["frequency-domain", "suifft"]),
        (survey(data, trid=130), ["depth-domain"]),
    ]:
        done = run(tool, raw)
        refused(done, 1, *words)
        assert not done.stdout


def test_dt_supplies_the_interval_and_leaves_the_header(tool):
    data = panel(12)[0]
    out = records(output(f"{tool} dt=0.002", survey(data, 0)))
    assert not out["dt"].any()
    assert np.array_equal(out["data"], process(tool, data))


def test_a_closed_pipe_ends_the_job_quietly(tool, tmp_path):
    (tmp_path / "in.su").write_bytes(survey(np.tile(panel(24)[0], (30, 1))))
    with open(tmp_path / "in.su") as file, start(tool, stdin=file) as child:
        child.stdout.read(100)
        child.stdout.close()
        assert child.wait(120) == -signal.SIGPIPE
        assert child.stderr.read() == b""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_the_job_and_leaves_no_file(tool, number, tmp_path):
    """One endless ensemble keeps the spill file open while the signal comes."""
    arguments = ["threads=2", f"tmpdir={tmp_path}"] + (["key=trid"] if tool != "sugaborsc" else [])
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with start(tool, *arguments, preexec_fn=restore) as child:
        child.stdin.write(survey(np.tile(panel(24)[0], (240, 1))))
        child.stdin.flush()
        if os.path.isdir("/proc/self/fd"):
            folder = f"/proc/{child.pid}/fd"
            links = [os.path.realpath(f"{folder}/{fd}") for fd in os.listdir(folder)]
            assert any(link.startswith(str(tmp_path)) for link in links)
        child.send_signal(number)
        assert child.wait(60) == -number
        assert child.stderr.read() == b""
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_a_clear_error(tool):
    with open("/dev/full", "wb") as full, start(tool, stdout=full) as child:
        message = child.communicate(survey(panel(12)[0]))[1].decode()
    assert child.returncode == 1
    assert f"{tool}: cannot write the output: No space left" in message


def test_a_full_or_missing_tmpdir_is_a_clear_error(tool, tmp_path):
    command = f"{tool} {'key=trid' if tool != 'sugaborsc' else ''} tmpdir={tmp_path}"
    raw = survey(np.tile(panel(24)[0], (130, 1)))
    refused(run(f"{command}/missing", raw), 1, "tmpdir=", "missing")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))  # noqa: E731
    refused(run(command, raw, preexec_fn=limit), 1, "tmpdir=", "too large")
    assert not list(tmp_path.iterdir())


def test_parameters_that_would_exhaust_memory_are_refused_with_the_limit(tool):
    raw = survey(np.ones((12, 30000)))
    refused(run(f"{tool} ninc=100000", raw), 2, "ninc", "64")
    refused(run(f"{tool} ninc=64 extend=64", raw), 2, "limit is 16,777,216")


def test_threads_chopped_reads_and_a_seekable_input_change_no_bit(tool, tmp_path):
    raw = survey(np.tile(panel(24, 500, snr=20)[0], (25, 1)))
    expected = output(f"{tool} threads=1", raw)
    (tmp_path / "in.su").write_bytes(raw)
    with open(tmp_path / "in.su") as file:
        assert output(f"{tool} threads=3", None, stdin=file) == expected

    def dribble(pipe):
        with pipe:
            for begin in range(0, 3000, 97):
                pipe.write(raw[begin : begin + 97])
                pipe.flush()
                time.sleep(0.02)
            pipe.write(raw[begin + 97 :])

    with start(tool, "threads=2") as child:
        threading.Thread(target=dribble, args=[child.stdin]).start()
        assert child.stdout.read() == expected


def test_help_version_and_usage_errors(tool):
    page = output(f"{tool} --help").decode()
    for part in (tool.upper(), "twin=0.2", "[s]", "threads=", "header words", "Examples"):
        assert part in page
    assert output(f"{tool} --version").decode().startswith(f"{tool} (suflows) ")
    refused(run(f"{tool} twim=0.2"), 2, "did you mean twin?")
    refused(run(f"{tool} power=2"), 2, "from 0 to 1")
    refused(run(f"{tool} shot.su"), 2, "name=value")
    master, terminal = pty.openpty()
    assert output(tool, None, stdin=terminal).decode() == page
    with start(tool, stdout=terminal) as child:
        assert b"terminal" in child.communicate(survey(panel(12)[0]))[1]
    os.close(master)
    os.close(terminal)


def test_verbose_reports_the_values_in_force(tool):
    message = run(f"{tool} verbose=1", survey(panel(12, 64)[0])).message
    assert "stab=" in message and "twin=0.032" in message and "little-endian" in message


def test_an_output_may_not_be_a_par_file(tool, tmp_path):
    (tmp_path / "p.par").write_text("twin=0.2")
    refused(
        run(f"{tool} par=p.par outfile=./p.par", survey(panel(12)[0]), cwd=tmp_path), 2, "p.par"
    )
    assert (tmp_path / "p.par").read_text() == "twin=0.2"


def test_tstart_stands_in_for_delrt_and_an_overflow_asks_for_it(tool):
    data, wrong = panel(12, 300)[0], np.where(np.arange(12) < 2, 0, 40000 - 65536)
    done = run(f"{tool} tstart=0.4", survey(data, delrt=wrong))
    assert "delrt" not in done.message and (records(done.stdout)["delrt"] == wrong).all()
    assert np.array_equal(samples(done.stdout), process(tool, data, delrt=400))
    data[0] = 0
    message = run(tool, survey(data, delrt=40000 - 65536)).message
    assert "by delrt, 11 of 12 traces end before time zero, first trace 2" in message
    assert message.count("tstart=") == 1
