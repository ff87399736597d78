"""What a release offered keeps working. The files in tests/releases are never rewritten."""

import json
import pickle
from pathlib import Path

import pytest

import interface
from test_docs import run_examples

FOLDER = Path(__file__).with_name("releases")
RELEASES = sorted(FOLDER.iterdir())


def breaks(before, now):
    """Return why a call that suited the arguments `before` may not suit those of `now`."""

    def parts(argument):
        name, has_default, default = argument.lstrip("*").partition("=")
        return name, (has_default, default)

    known = dict(map(parts, now))
    places = [parts(current)[0] for current in now if current[0] != "*"]
    found = []
    for place, argument in enumerate(before):
        name, default = parts(argument)
        if name not in known:
            found.append(f"{name} is gone")
        elif argument[0] != "*" and places[place : place + 1] != [name]:
            found.append(f"{name} has moved")
        elif default[0] and known[name] != default:
            found.append(f"{name} has another default")
    added = known.keys() - dict(map(parts, before)).keys()
    return found + [f"{name} is new and required" for name in added if not known[name][0]]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["a", "b=1", "c=2", "*d=3", "*e=4"], False),
        (["a=0", "b=1", "d=3"], False),
        (["a", "b=1"], True),
        (["b=1", "a=0", "*d=3"], True),
        (["a", "*b=1", "*d=3"], True),
        (["a", "b=2", "*d=3"], True),
        (["a", "b=1", "*d=3", "*e"], True),
    ],
)
def test_what_counts_as_a_break(now, broken):
    assert bool(breaks(["a", "b=1", "*d=3"], now)) == broken


@pytest.mark.parametrize("part", [interface.names, interface.flags])
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_names_arguments_and_flags_are_kept(release, part):
    released, now = json.loads((release / f"{part.__name__}.json").read_text()), part()
    assert released.keys() - now.keys() == set()
    found = {name: breaks(arguments, now[name]) for name, arguments in released.items()}
    assert {name: reasons for name, reasons in found.items() if reasons} == {}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_keys_of_model_files_are_kept(release):
    now = interface.keys()
    for model, keys in json.loads((release / "keys.json").read_text()).items():
        assert {*keys} - {*now[model]} == set(), model


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_classes_that_its_pickles_name_are_found(release):
    for entry in json.loads((release / "pickled.json").read_text()):
        module, name = entry.split(":")
        found = pickle.loads(f"c{module}\n{name}\n.".encode())
        assert found.__name__ == {"Doubt": "Diagnostic"}.get(name, name)


def examples(page):
    return page.name, tuple(interface.EXAMPLE.findall(page.read_text()))


# Those that the manual still has, word for word, are run by test_docs.py.
OUTDATED = [
    page
    for page in sorted(FOLDER.glob("*/*.md"))
    if examples(page) not in map(examples, interface.PAGES)
]


@pytest.mark.parametrize("page", OUTDATED, ids=lambda page: f"{page.parent.name}-{page.name}")
def test_the_released_manual_s_examples_run_as_shown(page, command):
    run_examples(page, command)
