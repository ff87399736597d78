"""Shows on standard error what a command is doing, once it has run for two seconds.

A thread looks at the open activities. On a terminal it redraws one line, which is erased at the
end. In a log it adds a line when the activity has changed, and otherwise at intervals that grow to
a minute.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta

from wearline.errors import printable
from wearline.modeling.activities import Activity, watching

#: Seconds before anything shows, which are also the least between a log's lines; and between looks.
_QUIET, _TICK = 2.0, 0.2
#: Within an activity, a log's lines are a fifth of the time so far apart, but within these seconds.
_SOONEST, _LATEST = 5.0, 60.0
Show = Callable[[Sequence[Activity], float], None]


def _words(activities: Sequence[Activity]) -> str:
    words = []
    for activity in activities:
        # A count that is full says nothing of the work that follows it.
        is_counted = activity.share is not None and activity.share < 1
        share = f" {math.floor(100 * (activity.share or 0))}%" * is_counted
        words += [activity.name + share, activity.note]
    text = printable(", ".join(filter(None, words)))
    return text[:1].upper() + text[1:]


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=int(seconds)))


@contextmanager
def _log() -> Iterator[Show]:
    last_time, last_name = -math.inf, ""

    def show(activities: Sequence[Activity], seconds: float) -> None:
        nonlocal last_time, last_name
        interval = min(max(seconds / 5, _SOONEST), _LATEST)
        # Inner activities may come and go with each chunk of a fleet.
        if seconds - last_time >= (interval if activities[0].name == last_name else _QUIET):
            last_time, last_name = seconds, activities[0].name
            print(f"[{_clock(seconds)}] {_words(activities)}", file=sys.stderr, flush=True)

    yield show


@contextmanager
def _bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def show(activities: Sequence[Activity], seconds: float) -> None:
        share = next(
            (activity.share for activity in activities if activity.share not in (None, 1)), None
        )
        bar = ProgressBar(None if share is None else 1, share or 0, width=20)
        line = Table.grid(padding=(0, 1))
        line.add_row(_clock(seconds), bar, Text(_words(activities)))
        live.update(line, refresh=True)

    console = Console(stderr=True)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield show


class Display:
    """A command calls `end` before it prints its answer."""

    def __init__(self) -> None:
        self._activities: list[Activity] = []
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._watch, args=[time.monotonic()], daemon=True)

    @contextmanager
    def shown(self) -> Iterator[None]:
        if os.environ.get("WEARLINE_PROGRESS") != "off":
            self._thread.start()
        try:
            with watching(self._activities):
                yield
        finally:
            self.end()

    def end(self) -> None:
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join()

    def tell(self, done: int, total: int) -> None:
        """Count on the innermost activity."""
        for activity in self._activities[-1:]:
            activity.tell(done, total)

    def _watch(self, start: float) -> None:
        if self._ended.wait(_QUIET) or sys.stderr is None:
            return
        is_terminal = sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
        activities = [Activity("starting")]
        # A log that has been closed is no reason to fail the work.
        with suppress(OSError), (_bar if is_terminal else _log)() as show:
            while not self._ended.is_set():
                # Between two activities, the earlier one stands.
                activities = [*self._activities] or activities[:1]
                show(activities, time.monotonic() - start)
                self._ended.wait(_TICK)
