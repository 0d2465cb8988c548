"""An even sample of a stream of unknown length, in bounded memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from suflows._formats.block import Block
from suflows._formats.header import Layout
from suflows._formats.reader import block_length
from suflows._formats.source import Source


@dataclass(frozen=True)
class Sample:
    layout: Layout
    block: Block  # every `stride`-th trace from the first, and the neighbor after each
    numbers: NDArray[np.intp]  # their places in the stream, from 0
    stride: int
    traces: int  # in the whole stream


def sample(source: Source, most: int) -> Sample:
    """Keep at most `most` pairs of traces, doubling the stride whenever there would be more."""
    layout = source.layout
    kept = np.empty((0, layout.dtype.itemsize), np.uint8)
    numbers = np.empty(0, np.intp)
    stride = 1
    traces = 0
    for block in source.blocks(block_length(layout)):
        rows = block.records.view("u1").reshape(len(block), -1)
        places = traces + np.arange(len(block))
        traces += len(block)
        while traces > most * stride:
            stride *= 2
        old = numbers % stride < 2
        new = places % stride < 2
        kept = np.concatenate([kept[old], rows[new]])
        numbers = np.concatenate([numbers[old], places[new]])
    return Sample(layout, Block(kept.ravel().view(layout.dtype), layout), numbers, stride, traces)
