"""Draws with Matplotlib's own defaults, whatever the user's settings are."""

import contextlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from importlib import import_module
from typing import Any

#: Matplotlib's settings are global, so two reports cannot be drawn at once.
_DRAWING = threading.RLock()


def _import_matplotlib() -> None:
    """It refuses to start if MPLBACKEND names no backend, or a matplotlibrc cannot be decoded."""
    try:
        import_module("matplotlib")
    except (ValueError, UnicodeError):
        for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
            del sys.modules[name]
        backend = os.environ.pop("MPLBACKEND", None)
        try:
            # The settings in the working folder come before all others.
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                os.close(os.open("matplotlibrc", os.O_CREAT))
                import_module("matplotlib")
        finally:
            os.environ.update({} if backend is None else {"MPLBACKEND": backend})


@contextlib.contextmanager
def default_style() -> Iterator[None]:
    with _DRAWING:
        _import_matplotlib()
        import matplotlib

        with matplotlib.rc_context():
            defaults: dict[Any, Any] = {
                key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"
            }
            # A fixed salt, so that the same result gives the same page.
            matplotlib.rcParams.update(defaults | {"svg.hashsalt": "wearline"})
            yield
