"""nmix=: designs that draw on their neighbors."""

import numpy as np
import pytest

import sugabor
from suflows._formats import reader
from suflows._running import ensembles, groups

from support import DT, difference, output, panel, refused, run, su

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")


def two_earths(count):
    return np.vstack(
        [panel(count, 400, q=q, fdom=fdom, snr=30, seed=q)[0] for q, fdom in ((30, 20), (200, 60))]
    )


@pytest.mark.parametrize("sharing", [{"nmix": 21}, {"nmix": 5, "key": "fldr"}])
def test_neither_blocks_nor_waiting_on_disk_change_the_result(sharing, monkeypatch):
    data, headers = two_earths(48), {"fldr": np.repeat(np.arange(10), [5, 30, *[7] * 7, 12])}
    data[40:48] = 0
    sharing |= {"smooth": "qfit", "noise": "coherence", "departure": "remove"}
    expected = sugabor.deconvolve(data, DT, headers=headers, threads=1, **sharing)
    monkeypatch.setattr(reader, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(ensembles, "HELD_BYTES", 30_000)
    monkeypatch.setattr(groups, "WAITING_BYTES", 10_000)
    assert (
        difference(sugabor.deconvolve(data, DT, headers=headers, threads=3, **sharing), expected)
        < 2e-3
    )


def test_the_operator_changes_without_seams_and_only_within_reach():
    panels = sugabor.deconvolve(two_earths(60), DT, nmix=31, out="operator", scale="none")
    gain = np.log(panels[:, 60, 300])
    assert np.abs(np.diff(gain)).max() < 0.06 * np.ptp(gain)
    assert np.ptp(gain[:25]) < 0.1 * np.ptp(gain)


@pytest.mark.parametrize(
    "headers, named",
    [
        ({"fldr": np.arange(80) // 40, "tracf": np.arange(80) % 40}, {}),
        ({"sx": 25 * (np.arange(80) % 40), "sy": 25 * (np.arange(80) // 40)}, {}),
        ({"gx": np.arange(80) // 40}, {"linekey": "gx"}),
    ],
)
@pytest.mark.parametrize("nmix", [21, 29])
def test_the_window_stops_at_the_end_of_a_line(headers, named, nmix):
    data = two_earths(40)
    other = np.vstack([data[:40], data[:40]])
    found, expected, joined = (
        sugabor.deconvolve(x, DT, headers={"gx": 0} | words, nmix=nmix, **named)[:40]
        for x, words in ((data, headers), (other, headers), (data, {}))
    )
    assert difference(found, expected) < 1e-4 and difference(joined, expected) > 0.05


def test_pooled_q_is_steadier_and_has_a_row_for_each_trace():
    data = panel(48, snr=5)[0]
    data[7] = 0
    single, pooled = (sugabor.fit_q(data, DT, nmix=nmix).table for nmix in (1, 21))
    assert [(row.group, row.traces) for row in pooled] == [
        (row.group, row.traces) for row in single
    ]
    steps = [np.diff([row.q for row in rows if row.q]).std() for rows in (single, pooled)]
    assert pooled[7].status == "dead" and steps[1] < 0.1 * steps[0]


def test_each_output_trace_is_a_filter_of_its_own_input():
    data = np.repeat(panel(1)[0], 16, axis=0)
    flipped = data * np.where(np.arange(16) == 5, -1, 1)[:, None]
    found = sugabor.deconvolve(flipped, DT, preset="stack")
    assert difference(-found[5], found[4]) < 0.02


def test_a_fault_comes_after_every_trace_before_it():
    raw = su(panel(30, 300)[0])
    done = run("sugabor nmix=11", raw[:-100])
    refused(done, 1, "trace 30 ")
    assert done.stdout == output("sugabor nmix=11", raw[: len(raw) // 30 * 29])


def test_a_design_with_no_neighbors_is_made_as_if_it_came_alone():
    data, shots = panel(13, 400, snr=30)[0], np.repeat([1, 2], [12, 1])
    found, alone = (
        sugabor.deconvolve(
            data[rows], DT, headers={"fldr": shots[rows]}, preset="land", key="fldr", nmix=1
        )
        for rows in (slice(None), slice(12, None))
    )
    assert difference(found[12:], alone) < 1e-3


def test_the_gain_of_one_shot_changes_no_other():
    data, shots = panel(36, 600, snr=30)[0], np.repeat([1, 2, 3], 12)
    data[12:20, :250] = 0  # so that the shots' shares differ from window to window
    gains = np.where(shots == 2, 1000, 1)[:, None]
    found, expected = (
        sugabor.deconvolve(one, DT, headers={"fldr": shots}, preset="land")
        for one in (data * gains, data)
    )
    assert difference(found / gains, expected) < 1e-2


def test_lines_of_very_different_amplitude_come_out_as_alike_ones():
    data, lines = panel(16, 400, snr=30)[0], np.repeat([1, 2], 8)
    gains = np.where(lines == 2, 2.0**60, 2.0**-60)[:, None]
    found, expected = (
        sugabor.deconvolve(one, DT, headers={"ep": lines}, preset="stack", linekey="ep")
        for one in (data * gains, data)
    )
    assert difference(found / gains, expected) < 1e-3
