"""The two-way time of the sea floor, for twater=."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import word_values
from sugabor._kernel.arrays import Real, Samples
from sugabor._screening.screen import Screened

_FOOT = 0.3048  # m
_SPEED = 1500.0  # of sound in water, in m/s
# The sea floor is the first arrival with this share of the largest amplitude, after a gain of t.
# Less picks the direct wave; more a strong reflector under a soft floor.
_STRONG = 0.35
_PICKED = 24  # traces, spread over the ensemble: steadiness against time


def _picked(data: Samples, starts: Real, offsets: Real, dt: float) -> float:
    step = -(-len(data) // _PICKED)
    rows = np.union1d(np.arange(0, len(data), step), np.argsort(offsets, kind="stable")[:4])
    times = starts[rows, None] + dt * np.arange(1, data.shape[1])
    size = np.abs(np.diff(data[rows].astype(float))) * np.maximum(times, 0)
    first = (size >= _STRONG * size.max(axis=1, keepdims=True)).argmax(axis=1)
    arrivals = times[np.arange(len(rows)), first]
    # Far traces begin with refractions. Without offsets, the earliest are the nearest.
    near = np.argsort(arrivals + 1e3 * offsets[rows], kind="stable")[:5]
    return float(
        np.median(np.sqrt(np.maximum(arrivals**2 - (offsets[rows] / _SPEED) ** 2, 0))[near])
    )


def water_times(block: Block, rows: slice, data: Samples, twater: float | str) -> Real:
    """For these live traces of the block, whose samples are `data`."""
    if not isinstance(twater, str) or not len(data):
        return np.full(len(data), twater if len(data) else 0.0)
    live = block.live[rows]

    def word(name: str) -> Real:
        return np.asarray(np.abs(word_values(block.records, (name,))[live, 0]))

    if twater != "auto":
        return word(twater) / 1000
    meters = _FOOT if block.layout.segy and block.layout.segy.feet else 1.0
    picked = _picked(data, block.starts[rows], meters * word("offset"), block.layout.dt)
    scalel = block.records["scalel"][live].astype(float)
    depths = (
        np.array([word("swdep"), word("gwdep")]) * np.maximum(scalel, 1) / np.maximum(-scalel, 1)
    )
    times = 2 * meters * depths.sum(axis=0) / np.maximum((depths > 0).sum(axis=0), 1) / _SPEED
    # Depths in feet, or with the wrong scalel, would put the floor under the strongest arrivals.
    return np.where((times > 0) & (times < 1.25 * picked + 0.1), times, picked)


def sea_floor(block: Block, data: Samples, twater: float | str, shots: Sequence[slice]) -> Real:
    """Its time for each live trace, `data`. It is picked once a shot, or else on each trace."""
    if twater != "auto" or not len(data):
        return water_times(block, slice(None), data, twater)
    shots = shots or [slice(row, row + 1) for row in range(len(data))]
    return np.concatenate([water_times(block, shot, data[shot], twater) for shot in shots])


def below_water(traces: Screened, water: Real, dt: float) -> Screened:
    """The traces, with the water column left out of their estimates."""
    if not (water > traces.starts).any():
        return replace(traces, water=water)
    spoiled = np.arange(traces.mended.shape[1]) < ((water - traces.starts) / dt)[:, None]
    return replace(
        traces, spoiled=spoiled if traces.spoiled is None else spoiled | traces.spoiled, water=water
    )
