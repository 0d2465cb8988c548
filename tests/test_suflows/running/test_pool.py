import itertools
import time

import pytest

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
