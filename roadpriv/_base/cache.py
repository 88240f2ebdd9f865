"""A small cache of the results that were used last."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_T = TypeVar("_T")


class RecentCache:
    """Keeps a bounded number of results. Unlike `functools.lru_cache`, it goes when its owner goes."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """Give what `make` gave for this key lately, or call it."""
        value = self._values.pop(key, None)
        self._values[key] = value = make() if value is None else value
        if len(self._values) > self._size:
            self._values.popitem(last=False)
        return value
