import os
import tempfile
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from suflows._formats.block import Block
from suflows._formats.source import PipeSource, open_descriptor
from suflows._running import ensembles

from support import su


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(1, 25), min_size=1, max_size=12), st.integers(1, 9), st.booleans())
def test_no_ensemble_is_split_or_lost_and_large_ones_are_not_held(sizes, length, piped):
    fldr = np.repeat(np.arange(len(sizes)) % 2, sizes)
    raw = su(np.ones((len(fldr), 4)), order=">", fldr=fldr)
    with (
        tempfile.TemporaryFile(buffering=0) as file,
        mock.patch.object(ensembles, "HELD_BYTES", 2560),
    ):
        file.write(raw)
        os.lseek(file.fileno(), 0, 0)
        source = (PipeSource if piped else open_descriptor)(file.fileno(), "auto", None)
        got, found = b"", []
        for unit in list(ensembles.whole_ensembles(source, length, ("fldr",), None)):
            assert unit.first * 256 == len(got)
            if isinstance(unit, Block):
                own = np.diff([*ensembles.ensemble_starts(unit.records, ("fldr",)), len(unit)])
                assert own.max() <= 10
                found += own.tolist()
                got += unit.records.tobytes()
            else:
                found.append(unit.traces)
                got += b"".join(block.records.tobytes() for block in unit.blocks(4))
    assert (got, found) == (raw, sizes)
