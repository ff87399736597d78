"""A cache that is bounded by what its items cost."""

from collections.abc import Callable, Hashable
from operator import itemgetter
from typing import Any, TypeVar

from cachetools import LRUCache

Item = TypeVar("Item")


class Recent:
    """Keeps the items that were last asked for: the very last, and more up to a total of `room`."""

    def __init__(self, room: float) -> None:
        self._items: LRUCache[Hashable, tuple[Any, float]] = LRUCache(room, itemgetter(1))

    def __contains__(self, key: Hashable) -> bool:
        return key in self._items

    def get(self, key: Hashable, make: Callable[[], Item], cost: float = 1) -> Item:
        if key not in self._items:
            self._items[key] = make(), min(cost, self._items.maxsize)
        item: Item = self._items[key][0]
        return item
