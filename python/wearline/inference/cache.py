"""A cache that is bounded by what its items cost."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Item = TypeVar("Item")


class Recent:
    """Keeps the items that were last asked for: the very last, and more up to a total of `room`."""

    def __init__(self, room: float) -> None:
        self._room, self._used = room, 0.0
        self._items: dict[Hashable, tuple[Any, float]] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._items

    def get(self, key: Hashable, make: Callable[[], Item], cost: float = 1) -> Item:
        if key in self._items:
            self._items[key] = self._items.pop(key)
            item: Item = self._items[key][0]
            return item
        item = make()
        while self._items and self._used + cost > self._room:
            self._used -= self._items.pop(next(iter(self._items)))[1]
        self._items[key], self._used = (item, cost), self._used + cost
        return item
