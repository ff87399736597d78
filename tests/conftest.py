"""Settings and fixtures for all tests."""

import shutil
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from wearline.cli.main import main

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WEARLINE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def shared(name):
    folder = Path(__file__).resolve().parents[2] / "shared" / name
    if not folder.is_dir():
        pytest.skip(f"the reference files in ../shared/{name} are not part of the repository")
    return folder


@pytest.fixture(scope="session")
def cases():
    return shared("cases")


@pytest.fixture(scope="session")
def networks():
    return shared("data/networks")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # What a command prints must not depend on how long it takes.
    monkeypatch.setenv("WEARLINE_PROGRESS", "off")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["wearline", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """Work in a copy of the made-up files in tests/faults."""
    shutil.copytree(Path(__file__).with_name("faults"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
