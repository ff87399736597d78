"""Describes the public interface, as tests/releases records it for each release.

``python tests/interface.py FOLDER`` writes the record of the installed package and of the manual.
"""

import dataclasses
import inspect
import json
import re
import sys
import typing
from importlib import import_module
from pathlib import Path

import pydantic
import typer

import wearline as wl
from wearline.cli.main import app
from wearline.models.records import Conventions
from wearline.models.registry import MODELS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def arguments(function):
    """Each is its name, with * if only by keyword and with its default if it has one."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            found.append(f"*{parameter.kind.name}=")
        elif name != "self" and not name.startswith("_"):
            default = parameter.default
            is_plain = default is None or isinstance(default, str | int | float | tuple)
            shown = "" if default is parameter.empty else f"={default!r}" if is_plain else "="
            found.append("*" * (parameter.kind == parameter.KEYWORD_ONLY) + name + shown)
    return found


def names():
    """Each exported name and member, with its arguments if it can be called."""
    found = {}
    for name in wl.__all__:
        exported = getattr(wl, name)
        if inspect.isclass(exported) and issubclass(exported, BaseException):
            found |= {f"{name} is a {base.__name__}": [] for base in exported.__mro__[1:-2]}
            continue
        found[name] = arguments(exported)
        if dataclasses.is_dataclass(exported):
            fields = (field.name for field in dataclasses.fields(exported))
            found |= {f"{name}.{field}": [] for field in fields if not field.startswith("_")}
        for member in dir(exported) if inspect.isclass(exported) else ():
            value = getattr(exported, member, None)
            if not member.startswith("_") and f"{name}.{member}" not in found:
                is_ours = inspect.isfunction(value) or inspect.ismethod(value)
                found[f"{name}.{member}"] = arguments(value) if is_ours else []
    return found


def flags():
    """Each command's arguments and options, in the form of `arguments`."""
    return {
        name: [
            ("*" + max(option.opts, key=len) if option.opts[0][0] == "-" else option.name)
            + ("" if option.required else f"={option.default}")
            for option in command.params
        ]
        for name, command in typer.main.get_command(app).commands.items()
    }


def _keys(kind, prefix):
    if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    elif dataclasses.is_dataclass(kind) and re.match(r"wearline\.(?!probability)", kind.__module__):
        fields = {field.name: field.type for field in dataclasses.fields(kind)}
    else:
        return {key for part in typing.get_args(kind) for key in _keys(part, prefix)}
    inner = (_keys(annotation, f"{prefix}{name}.") for name, annotation in fields.items())
    return {prefix + name for name in fields if not name.startswith("_")}.union(*inner)


def keys():
    """The dotted keys of each model's file. Those of [records] are listed once."""
    found = {"records": sorted(_keys(Conventions, ""))}
    for name, (module, member) in MODELS.items():
        known = _keys(getattr(import_module(f"wearline.models.{module}"), member), "")
        found[name] = sorted(key for key in known if not key.startswith("records."))
    return found


def record(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for part in (names, flags, keys):
        lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in part().items())
        (folder / f"{part.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for page in PAGES:
        if examples := [match[0] for match in EXAMPLE.finditer(page.read_text())]:
            (folder / page.name).write_text("\n\n".join(examples) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
