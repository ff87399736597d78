"""A cache that is bounded by what its items cost."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Item = TypeVar("Item")


class Recent:
    """Keeps the items that were last asked for: the very last, and more up to a total of `room`."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._items: dict[Hashable, tuple[Any, float]] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._items

    def get(self, key: Hashable, make: Callable[[], Item], cost: float = 1) -> Item:
        item: Item = self._items.pop(key)[0] if key in self._items else make()
        while self._items and cost + sum(own for _, own in self._items.values()) > self._room:
            del self._items[next(iter(self._items))]
        self._items[key] = item, cost
        return item
