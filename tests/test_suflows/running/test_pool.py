import itertools
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from suflows._running import groups
from suflows._running.pool import Workers


def test_results_keep_their_order_and_precede_an_input_error():
    def items():
        yield from range(20)
        raise KeyError

    got = []
    with pytest.raises(KeyError):
        got.extend(Workers(4).map(lambda k: time.sleep(0.002 * (k % 3)) or k, items()))
    assert got == list(range(20))


def test_a_slow_consumer_holds_back_the_input():
    drawn = itertools.count()
    results = Workers(2).map(abs, drawn)
    next(results)
    time.sleep(0.2)
    assert next(drawn) <= 6


@given(st.lists(st.integers(1, 7), min_size=1, max_size=9), st.integers(0, 9), st.integers(0, 5))
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
def test_each_unit_sees_just_the_items_within_reach(sizes, reach, first):
    edges = list(itertools.accumulate(sizes, initial=first))
    spans = list(itertools.pairwise(edges))
    units = (groups._Waiting(None, 0, groups._batches([*range(*span)], reach)) for span in spans)
    found = groups._with_neighbors(units, reach, first)
    for (begin, end), (_, around) in zip(spans, found, strict=True):
        nearby = around.open()
        assert nearby.items == [*range(max(begin - reach, first), min(end + reach, edges[-1]))]
        assert [nearby.first + k for k in nearby.current] == [*range(begin, end)]
