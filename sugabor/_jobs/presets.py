"""The kinds of data. Each preset is a list of ordinary parameters."""

from suflows._formats.block import Block
from suflows._formats.header import word_values
from suflows._running.ensembles import ensemble_starts

_GATHERS = (("fldr",), ("ep",), ("sx", "sy"), ("cdp",))
_FOLD = 6  # traces in a gather, at least
UNSORTED = 401  # nmix for prestack traces that come in no gathers


def gather_key(block: Block) -> tuple[str, ...]:
    """The header words by which these first traces come in gathers, if any do."""
    if not len(block):
        return ()
    keys = [key for key in _GATHERS if word_values(block.records, key).any()]
    counts = [len(ensemble_starts(block.records, key)) for key in keys]
    changing = [
        key for key, count in zip(keys, counts, strict=True) if 1 < count <= len(block) / _FOLD + 1
    ]
    steady = [key for key, count in zip(keys, counts, strict=True) if count == 1]
    return next(iter(changing + steady), ())
