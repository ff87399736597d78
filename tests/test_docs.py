"""Runs the examples in the README and the manual."""

import doctest
import re
import shlex
import tomllib

import pytest
from matplotlib import pyplot

import wearline as wl
from interface import EXAMPLE, PAGES


def blocks(page):
    return EXAMPLE.findall(page.read_text())


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_examples_run_as_shown(page, command):
    run_examples(page, command)


def run_examples(page, command):
    names = {}
    for language, text in blocks(page):
        if language == "toml":
            assert wl.Model(tomllib.loads(text)).assess().warnings == ()
        elif language == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line)
                status, _, error = command(*arguments)
                assert (program, status) == ("wearline", 0), error
        else:
            assert language == "pycon"
            test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(test, clear_globs=False).failed == 0
            names = test.globs
    pyplot.close("all")


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            text = (page.parent / path if path else page).read_text()
            headings = [
                heading.lower().replace(" ", "-") for heading in re.findall(r"^#+ (.*)", text, re.M)
            ]
            assert anchor in ["", *headings], f"{page.name}: {path}#{anchor}"
