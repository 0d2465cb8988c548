import os
import tempfile
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from suflows._formats.source import PipeSource, open_descriptor
from suflows._running import ensembles
from suflows._running.pool import Workers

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
        units = ensembles.whole_ensembles(source, length, ("fldr",), None, Workers(1))
        for unit, oversize in list(units):
            (block,) = unit.blocks(unit.traces)
            own = np.diff([*ensembles.ensemble_starts(block.records, ("fldr",)), len(block)])
            assert block.first * 256 == len(got)
            if oversize:
                assert len(own) == 1 and not any(
                    isinstance(e.file, memoryview) for e in unit.extents
                )
            assert (own.max() > 10) == oversize
            found += own.tolist()
            got += block.records.tobytes()
    assert (got, found) == (raw, sizes)
