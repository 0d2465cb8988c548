import itertools
import time

import pytest

from suflows._running.pool import ordered_map


def test_results_keep_their_order_and_precede_an_input_error():
    def items():
        yield from range(20)
        raise KeyError

    got = []
    with pytest.raises(KeyError):
        got.extend(ordered_map(lambda k: time.sleep(0.002 * (k % 3)) or k, items(), 4))
    assert got == list(range(20))


def test_a_slow_consumer_holds_back_the_input():
    drawn = itertools.count()
    results = ordered_map(abs, drawn, 2)
    next(results)
    time.sleep(0.2)
    assert next(drawn) <= 6
