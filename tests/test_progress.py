"""What a command shows while it works, in a log and on a terminal."""

import io
import os
import pty
import re
import sys
import threading
from contextlib import suppress

import pytest

import wearline as wl
from fleet_samples import cracks, hot_spots
from wearline.api.fleets import chunks
from wearline.cli import progress
from wearline.modeling import activities
from wearline.modeling.activities import Activity, activity

FILES = "model.toml", "--inspections", "found.csv"


@pytest.fixture
def seen(command, monkeypatch):
    """The words of every change to the activities, without waiting for the display to look."""
    lines, watching = [], activities.watching
    watched = []

    class Recorded(Activity):
        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            if watched and self in watched[0]:
                lines.append(progress._words(watched[0]))

    class Watched(list):
        def append(self, opened):
            super().append(opened)
            lines.append(progress._words(self))

    def watch(display):
        display._activities = Watched()
        watched[:] = [display._activities]
        return watching(display._activities)

    monkeypatch.setattr(activities, "Activity", Recorded)
    monkeypatch.setattr(progress.Display, "shown", watch)
    hot_spots().save("model.toml")
    cracks(4).to_csv("found.csv", index=False)
    return lines


def test_a_fleet_goes_through_its_activities(command, seen, monkeypatch):
    monkeypatch.setattr(chunks, "_LEAST", 1)
    assert command("run", *FILES, "--no-report", "--check", "--threads", "1")[0] == 0
    expected = ["Reading the findings", "Assessing 0%", "Assessing 25%, this chunk, checking"]
    expected += ["Assessing 75%", "Finishing, writing the results, life.csv"]
    assert [line for line in dict.fromkeys(seen) if line in expected] == expected


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        (
            ("fit", *FILES, "--set", 'fit.free=["stress_scale.mean"]', "--out", "fitted.toml"),
            r"Fitting, trial 2, log evidence -\d",
        ),
        (("plan", "--example", "bridges", "--no-report"), r"Planning \d+%"),
        (("init", "fatigue", "job", "--from", "found.csv"), "Working out the layout"),
        (("query", "a.bif"), "Querying, reading the network"),
        (("convert", "a.bif", "a.net"), "Converting"),
    ],
    ids=lambda value: value[0],
)
def test_each_command_names_its_work(command, seen, arguments, pattern):
    wl.Network([wl.Node("a", ["no", "yes"], table=[0.5, 0.5])]).save("a.bif")
    assert command(*arguments)[0] == 0
    assert any(re.match(pattern, line) for line in seen), seen


def test_a_log_has_a_line_for_a_new_activity_and_few_within_one(capsys):
    with progress._log() as show:
        for seconds in range(2, 3600):
            name = "reading" if seconds < 4 else "assessing"
            show(
                [Activity(name, seconds / 3600), Activity("asset \x1b[2J" * (seconds % 2))], seconds
            )
    lines = capsys.readouterr().err.splitlines()
    assert lines[:3] == [
        "[0:00:02] Reading 0%",
        "[0:00:04] Assessing 0%",
        "[0:00:09] Assessing 0%, asset ?[2J",
    ]
    assert 60 < len(lines) < 80


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.delenv("WEARLINE_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "_QUIET", 0)


@pytest.mark.usefixtures("at_once")
def test_work_that_counts_nothing_shows_in_a_log(monkeypatch):
    class Log(io.StringIO):
        def flush(self):
            if "Thinking" in self.getvalue():
                written.set()

    written = threading.Event()
    monkeypatch.setattr(sys, "stderr", log := Log())
    with progress.Display().shown(), activity("thinking"):
        assert written.wait(60)
    assert re.fullmatch(r"\[0:00:\d\d\] Thinking", log.getvalue().splitlines()[-1])


@pytest.mark.usefixtures("at_once")
def test_a_terminal_s_line_is_erased_after_an_interruption(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, device = pty.openpty()
    shown = b""
    with os.fdopen(device, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        with suppress(KeyboardInterrupt), progress.Display().shown(), activity("work") as work:
            work.tell(1, 4)
            while b"Work 25%" not in shown:
                shown += os.read(screen, 4096)
            raise KeyboardInterrupt
    with suppress(OSError):
        while piece := os.read(screen, 4096):
            shown += piece
    os.close(screen)
    ending = shown.rpartition(b"Work 25%")[2]
    assert (b"\x1b[?25h" in ending, ending.endswith(b"\x1b[2K")) == (True, True)


def test_a_short_command_shows_nothing(monkeypatch, capsys):
    monkeypatch.delenv("WEARLINE_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "_QUIET", 3600)
    with progress.Display().shown(), activity("reading"):
        pass
    assert capsys.readouterr().err == ""
