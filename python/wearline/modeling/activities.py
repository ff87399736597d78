"""Names the activities of a long job, for whoever shows its progress.

Code at any depth opens an `activity`, and may count its work on it. Whoever is `watching` holds the
list of open activities, and looks at it when it likes, from another thread. Work that counts
nothing is therefore still seen to go on, and counting costs next to nothing. Only the activities of
the thread that is watching are listed, since those of a pool's threads would overlap.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(eq=False)
class Activity:
    """Its `name` is in lower case, as in ``writing the tables``. A `note` may stand for a count."""

    name: str
    share: float | None = None
    note: str = ""

    def tell(self, done: int, total: int) -> None:
        self.share = min(done / total, 1) if total else None


_open: ContextVar[list[Activity]] = ContextVar("activities")


@contextmanager
def activity(name: str) -> Iterator[Activity]:
    """It may also decorate a function."""
    activities = _open.get([])
    activities.append(opened := Activity(name))
    try:
        yield opened
    finally:
        activities.remove(opened)


@contextmanager
def watching(activities: list[Activity]) -> Iterator[None]:
    """Keep the open activities in that list, the outermost first."""
    token = _open.set(activities)
    try:
        yield
    finally:
        _open.reset(token)
