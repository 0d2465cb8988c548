"""An even sample of a stream of unknown length, in bounded memory."""

from dataclasses import dataclass

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import Layout
from suflows._formats.reader import block_length
from suflows._formats.source import Source


@dataclass(frozen=True)
class Sample:
    layout: Layout
    block: Block  # every `stride`-th trace, from the first
    stride: int
    traces: int  # in the whole stream


def sample(source: Source, most: int) -> Sample:
    """Keep at most `most` traces, doubling the stride whenever there would be more."""
    layout = source.layout
    kept = np.empty((0, layout.size), np.uint8)
    stride, traces = 1, 0
    for block in source.blocks(block_length(layout)):
        rows = block.records.view("u1").reshape(len(block), -1)
        kept = np.concatenate([kept, rows[-block.first % stride :: stride]])
        traces += len(block)
        while len(kept) > most:
            kept, stride = kept[::2].copy(), 2 * stride
    return Sample(layout, Block(kept.ravel().view(layout.dtype), layout), stride, traces)
