"""A cache for tables that depend on the window times."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_FRAMES = 16  # that are kept. Traces with one start time need only one.


class FrameCache(Generic[T]):
    """Keeps the latest tables by (origin, count). Unlike a bare `lru_cache`, it can be pickled."""

    def __init__(self, build: Callable[[int, int], T]) -> None:
        self._build = build
        self._cached = lru_cache(_FRAMES)(build)

    def __call__(self, origin: int, count: int) -> T:
        return self._cached(origin, count)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrameCache, (self._build,)
