"""Stations from coordinates: wobble is merged, true neighbors are not, and bins are worked out."""

from types import SimpleNamespace

import numpy as np
import pytest

from suflows._errors import DataError
from suflows._formats.header import record_dtype
from sugabor._surface.accumulator import census, counting
from sugabor._surface.options import SurfaceOptions

from support import difference, output, records, refused, run, samples, su

ORIGIN, TURN = 500_000 + 4_000_000j, np.exp(0.6j)
SHOT, CHANNEL = np.divmod(np.arange(30 * 24), 24)
SOURCE, RECEIVER = 2 * SHOT + 12, 2 * SHOT + CHANNEL


def found(source, receiver, scalco=-100, **words):
    """Each trace's station by term, for places given as x + iy; and the most places held."""
    headers, unit = np.zeros(len(source), record_dtype(1, "<")), max(scalco, -1 / scalco)
    for side, at in (("s", source), ("g", receiver)):
        words |= {side + "x": np.rint(at.real / unit), side + "y": np.rint(at.imag / unit)}
    for name, value in (words | {"scalco": scalco}).items():
        headers[name] = value
    held = [0]

    def block(part):
        return SimpleNamespace(records=part, live=np.ones(len(part), bool), starts=np.zeros(1))

    def sweep(work, merge):
        total = merge(work(block(part))[1] for part in np.array_split(headers, 5))
        held.extend(map(len, total.by_place.values()))
        return None, total

    survey = census.take_census(SimpleNamespace(sweep=sweep), SurfaceOptions())
    assert all(term.locate(term.keys_of(headers))[1].all() for term in survey.stations.values())
    return survey.rows(block(headers)) | {"held": max(held)}


def alike(rows, truth):
    return len(set(rows)) == len(set(truth)) == len(set(zip(rows, truth, strict=True)))


def wobbled(at, size, seed=0):
    return at + size * np.random.default_rng(seed).uniform(-1, 1, (len(at), 2)) @ (1, 1j)


@pytest.mark.parametrize(
    ("scalco", "spacing", "size"), [(-100, 25, 0.01), (-100, 25, 0.8), (1, 30, 1), (10, 400, 10)]
)
@pytest.mark.parametrize("turn", [1, 1j, TURN])
def test_a_wobbling_line_has_its_own_stations_and_bins(scalco, spacing, size, turn):
    source, receiver = (
        wobbled(ORIGIN + spacing * turn * at, size, seed)
        for seed, at in enumerate((SOURCE, RECEIVER))
    )
    rows = found(source, receiver, scalco, fldr=SHOT + 1)
    assert alike(rows["source"], SOURCE) and alike(rows["receiver"], RECEIVER)
    assert alike(rows["midpoint"], SOURCE + RECEIVER)
    assert alike(rows["offset"], abs(SOURCE - RECEIVER))


STATIONS = np.arange(RECEIVER.max() + 1)
NEIGHBORS = {
    "irregular": np.cumsum(np.random.default_rng(0).exponential(25, len(STATIONS)) + 0.3),
    "pairs": 50 * (STATIONS // 2) + STATIONS % 2,
    "patches": 400 * (STATIONS // 6) + STATIONS % 6,
    "dense": 0.1 * STATIONS,
    "a dense section": np.cumsum(np.where(abs(STATIONS - 40) < 3, 0.5, 25)),
    "a stray": np.where(STATIONS == 5, -ORIGIN, 25 * STATIONS),
}


@pytest.mark.parametrize("layout", NEIGHBORS)
@pytest.mark.parametrize("size", [0, 0.002])
def test_true_neighbors_stay_apart(layout, size):
    at = 100 + 100j + NEIGHBORS[layout] + (layout == "a stray") * ORIGIN
    words = {"cdp": SHOT + 1, "offset": CHANNEL, "tracf": CHANNEL + 1 if size else 0}
    rows = found(at[SOURCE], wobbled(at[RECEIVER], size), -500, **words)
    assert alike(rows["source"], SOURCE) and alike(rows["receiver"], RECEIVER)


def test_one_close_pair_does_not_keep_the_other_stations_from_merging():
    at = 100.0 + 25 * STATIONS - 22 * (STATIONS == 40)
    rows = found(at[SOURCE], wobbled(at[RECEIVER], 0.5), fldr=SHOT + 1)["receiver"]
    others = ~np.isin(RECEIVER, (39, 40))
    assert alike(rows[others], RECEIVER[others])
    assert not set(rows[RECEIVER == 39]) & set(rows[RECEIVER == 40])


@pytest.mark.filterwarnings("ignore:nearly every station")
def test_a_streamer_is_not_chained_and_its_bins_follow_the_group_interval():
    source = ORIGIN + 25.4 * SHOT
    receiver = source - (100 + 12.5 * CHANNEL) * np.exp(0.1j * np.sin(SHOT / 9))
    rows = found(source, receiver, fldr=SHOT + 1)
    assert alike(rows["receiver"], receiver.round(2))
    assert rows["midpoint"].max() == pytest.approx(np.ptp((source + receiver).real) / 12.5, abs=3)


def test_a_crooked_line_is_binned_along_its_course():
    at = ORIGIN + TURN * np.cumsum(25 * np.exp(0.5j * np.sin(STATIONS / 6)))
    rows, truth = found(at[SOURCE], at[RECEIVER])["midpoint"], SOURCE + RECEIVER
    assert len(set(rows)) == pytest.approx(len(set(truth)), rel=0.1)
    assert max(np.ptp(truth[rows == row]) for row in set(rows)) <= 2


def swath():
    shots = (200 * np.arange(3)[:, None] + 12.5 + 1j * (50 * np.arange(8) + 25)).ravel()
    spread = (25 * np.arange(24) + 200j * np.arange(3)[:, None]).ravel()
    return np.repeat(shots, len(spread)), np.tile(spread, len(shots))


@pytest.mark.parametrize(("counit", "scalco"), [(1, 1), (2, -1000), (3, -10000)])
def test_a_rotated_3d_grid_gets_its_natural_bins(counit, scalco):
    def placed(at):
        at = TURN * at * (20 if counit == 3 else 1)
        if counit == 1:
            return ORIGIN + at
        return (36_000 + 216_000j + (2 * at.real + 1j * at.imag) / 30.87) / 3600 ** (counit - 2)

    source, receiver = swath()
    rows = found(placed(source), placed(receiver), scalco, counit=counit)
    assert alike(rows["midpoint"], source + receiver)
    assert np.corrcoef(rows["offset"], abs(source - receiver))[0, 1] > 0.99


@pytest.mark.parametrize("counit", [4, 1 + SHOT % 2])
def test_units_that_give_no_lengths_are_refused(counit):
    with pytest.raises(DataError, match="counit"):
        found(100.0 + SOURCE, 100.0 + RECEIVER, counit=counit)


@pytest.mark.parametrize("room", [16, 1024])
def test_neither_order_nor_a_lack_of_room_changes_the_stations(monkeypatch, room):
    source, receiver = (np.tile(ORIGIN + TURN * at, 4) for at in swath())
    moved = wobbled(receiver, 0.4)
    shots = np.arange(len(source)) // 72 + 1
    expected = found(source, moved, fldr=shots)
    monkeypatch.setattr(counting, "_MOST_PLACES", room)
    order = np.random.default_rng(1).permutation(len(source))
    rows = found(source[order], moved[order], fldr=shots[order])
    assert rows.pop("held") <= 1024 < expected["held"] and alike(expected["receiver"], receiver)
    assert all(
        np.array_equal(found_rows, expected[term][order]) for term, found_rows in rows.items()
    )


def test_damaged_headers_give_the_clean_result_and_a_model_finds_them_again(tmp_path):
    raw = output("suqsyn kind=line nshot=5 ntr=12 nt=300 dt=0.004 endian=little")

    def damaged(seed):
        traces = records(raw).copy()
        traces["cdp"] = traces["offset"] = 0
        traces["scalco"] = -100
        for name in ("sx", "sy", "gx", "gy"):
            traces[name] = 10 * traces[name] + seed.integers(-1, 2, len(traces))
        return traces.tobytes()

    rng = np.random.default_rng(0)
    solved = samples(output(f"sugaborsc modelout={tmp_path}/m.npz", damaged(rng)))
    assert difference(solved, samples(output("sugaborsc", raw))) < 1e-2
    done = run(f"sugaborsc modelin={tmp_path}/m.npz", damaged(rng))
    assert done.message == "" and np.array_equal(samples(done.stdout), solved)


def test_advice_never_takes_a_shot_for_a_midpoint_or_a_channel_for_a_receiver():
    data = np.random.default_rng(0).standard_normal((48, 100))
    done = run("sugaborsc", su(data, fldr=SHOT[:48] + 1, tracf=CHANNEL[:48] + 1))
    refused(done, 1, "or pass skey=fldr terms=source (")
