"""``wearline init``: writes the files of an example, or a model file for the user's findings.

Given a file of findings, it starts from the example's model, guesses the ``[records]`` table that
describes the file, and tries to read the file with it. Whatever cannot be guessed is written at the
top of the model file as a TO DO comment. The first findings are printed as they were understood, so
that the user can check them.
"""

import contextlib
import shlex
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline.api.fleets.chunks import Fleet
from wearline.api.model import Model, load
from wearline.cli import terminal
from wearline.cli.progress import Display
from wearline.errors import BadRowsError, InputError, printable
from wearline.io import settings as settings_io
from wearline.io.files import read_text, write_files
from wearline.io.tables.guessing import Guess, guess_records
from wearline.io.tables.units import factor
from wearline.modeling.activities import activity
from wearline.modeling.findings import Findings
from wearline.models.registry import example_files
from wearline.report.answers import account

_SHOWN = 8
#: What an example says of its own assets, and so would not fit the user's.
_OF_THE_EXAMPLE = ("bridges", "overrides", "traffic", "plan.start")


def init(name: str, directory: Path, source: Path | None, display: Display) -> None:
    model_file, inspections = example_files(name)
    sources = [model_file, *model_file.parent.glob("*.csv")]
    texts = {path.name: read_text(path) for path in sources if not (source and path == inspections)}
    for file_name in texts:
        if (directory / file_name).exists():
            raise InputError(f"{directory / file_name} is there already; choose another folder")
    if source is None:
        write_files(directory, texts)
        display.end()
        first = "Edit the files, then"
    elif (example := load(model_file))._study().reads_listings and (
        text := _for_listing(example, source, texts[model_file.name])
    ):
        write_files(directory, texts | {model_file.name: text})
        display.end()
        print(f"Wrote {directory / model_file.name}. Its first lines say what it needs to be told.")
        first = "Put that in, and add an --inspections for each other run to"
    else:
        changes, guess, findings = _work_out(example, source)
        text = settings_io.to_toml(
            settings_io.changed(example.settings, changes), texts[model_file.name]
        )
        write_files(directory, texts | {model_file.name: _with_questions(text, guess.questions)})
        display.end()
        _show(directory / model_file.name, changes, guess, findings)
        first = "The model's other values are illustrative. Put in your own, then"
    model, table = directory / model_file.name, source or directory / inspections.name
    print(
        f"{first}: wearline run {shlex.quote(str(model))} --inspections {shlex.quote(str(table))}"
    )


def _for_listing(example: Model, source: Path, text: str) -> str:
    """Return the model file for the listing of an in-line inspection; blank if it is none."""
    from wearline.api.pipelines.records import first_settings

    if (found := first_settings(example._study(), source)) is None:
        return ""
    settings = settings_io.changed(example.settings, {"title": source.stem, **found[0]})
    return _with_questions(settings_io.to_toml(settings, text), found[1])


@activity("working out the layout")
def _work_out(example: Model, source: Path) -> tuple[dict[str, Any], Guess, Findings | None]:
    """Return the changes to the example, and the findings if the file can be read with those."""
    changes: dict[str, Any] = {
        key: None for key in _OF_THE_EXAMPLE if settings_io.lookup(example.settings, key)
    }
    if isinstance(stay := settings_io.lookup(example.settings, "condition.stay"), dict):
        changes |= {
            "condition.stay": None,
            "condition.rates": (-np.log(stay["light"])).round(3).tolist(),
        }
    changes["title"] = source.stem
    guess = guess_records(source, example.with_settings(changes)._study().vocabulary)
    changes |= {"records": guess.records or None, **guess.changes}
    try:
        # The horizon must not be what stops the reading.
        study = example.with_settings(changes)._study()
        findings, assets = study.records(source, None, guess.lenient(study.vocabulary))
        changes |= guess.horizon(findings, example.settings["time"])
        changes |= _adapted(example, findings, assets.values, guess)
        findings = Fleet.read(example.with_settings(changes)._study(), source, None, False).findings
    except BadRowsError as error:
        guess.questions += guess.unasked(str(error).split("\n"))
        return changes, guess, _readable(example.with_settings(changes), source, guess)
    except InputError as error:
        guess.questions += guess.unasked(str(error).split("\n"))
        return changes, guess, None
    return changes, guess, findings


def _adapted(example: Model, findings: Findings, own: pd.DataFrame, guess: Guess) -> dict[str, Any]:
    """Return the changes that put the model in the owner's unit, if it can take another."""
    unit = findings.about.get("units", {}).get("mm", "mm")
    unit = next((name for name in ("in", "mil") if factor(unit, name) == 1), unit)
    typical = {str(key): float(median) for key, median in own.median().dropna().items()}
    if (changes := example._file.adapted(unit, typical)) is None:
        return {}
    return changes | {
        "records": {key: value for key, value in guess.records.items() if key != "units"} or None
    }


def _readable(model: Model, source: Path, guess: Guess) -> Findings | None:
    """Return the findings as they are written, if it is only the model that refuses some."""
    with contextlib.suppress(InputError):
        study = model._study()
        return study.records(source, None, guess.lenient(study.vocabulary))[0]
    return None


def _with_questions(text: str, questions: list[str]) -> str:
    lines = [
        line
        for question in questions
        for line in textwrap.wrap(
            printable(question), 100, initial_indent="# TO DO: ", subsequent_indent="#   "
        )
    ]
    return "\n".join([*lines, "", text]) if lines else text


def _show(path: Path, changes: dict[str, Any], guess: Guess, findings: Findings | None) -> None:
    worked_out = {
        key: value
        for key, value in changes.items()
        if key.startswith(("records", "time", "units", "condition.states")) and value
    }
    print(f"Wrote {path}" + (", with:\n" if worked_out else ". The file needs no [records]."))
    if worked_out:
        print(
            printable(
                textwrap.indent(settings_io.to_toml(settings_io.changed({}, worked_out)), "    ")
            )
        )
    if findings is None or findings.table.empty:
        print("No findings can be read yet. The file starts:")
        terminal.show_table(guess.first_rows)
    else:
        print(
            printable(account({"inspections": findings.about})),
            "The first findings, in the model's units:",
        )
        terminal.show_table(_first_findings(findings))
    left_out = findings.warnings if findings is not None else ()
    for heading, lines in (
        ("Left out, or to check", [*guess.notes, *left_out]),
        ("It needs to be told", guess.questions),
    ):
        if lines:
            print(
                f"{heading}:",
                *(f"  - {printable(line)}" for line in dict.fromkeys(lines)),
                sep="\n",
            )


def _first_findings(findings: Findings) -> pd.DataFrame:
    rows, calendar = findings.table[:_SHOWN], findings.calendar
    columns = {"Row": rows["row"].map(str), "Asset": rows["asset"]}
    if (findings.table["component"] != "1").any():
        columns["Component"] = rows["component"]
    if calendar.is_dated:
        pairs = rows[["asset", "time"]].to_numpy()
        columns["Date"] = pd.Series([calendar.when(*pair) for pair in pairs], rows.index)
    read = [
        text if np.isnan(low) else f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
        for text, low, high in rows[["value", "low", "high"]].to_numpy()
    ]
    age = {f"Age, {calendar.unit}": rows["time"].map("{:.4g}".format)}
    return pd.DataFrame({**columns, **age, "Quantity": rows["quantity"], "Read as": read})
