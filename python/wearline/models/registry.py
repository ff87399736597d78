"""The models that a file may name, and the examples that come with the built-in ones.

Another package adds a model by an entry point in the group ``wearline.models``, whose name is the
model's and whose value is a subclass of `ModelFile`. A built-in name cannot be taken that way.
"""

from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wearline.errors import InputError, listing, unknown
from wearline.models.schema import FORMAT, ModelFile

#: The module and class of each, which is imported only when it is asked for.
MODELS = {
    "fatigue": ("fatigue", "Fatigue"),
    "plate": ("plate", "Plate"),
    "wall": ("wall", "Wall"),
    "formula": ("formula", "FormulaModel"),
    "bridges": ("bridges.model", "BridgeStock"),
    "chloride": ("chloride.model", "Chloride"),
    "hull": ("hull.model", "Hull"),
    "pipeline": ("pipeline.model", "Pipeline"),
}
_EXAMPLES = Path(__file__).parent / "examples"


def validate(settings: Mapping[str, Any]) -> ModelFile:
    """Check the content of a model file. The error lists every bad key."""
    version = settings.get("format", FORMAT)
    if isinstance(version, bool) or version != FORMAT:
        raise InputError(f"format is {version!r}, but this version of Wearline reads {FORMAT}")
    name = settings.get("model")
    if name is None:
        raise InputError(f"the key model is missing; choose from {', '.join(MODELS)}")
    kind = _model_class(name)
    try:
        return kind.model_validate(settings)
    except ValidationError as error:
        raise InputError(listing([_explain(problem) for problem in error.errors()])) from None


def _model_class(name: object) -> type[ModelFile]:
    if isinstance(name, str) and name in MODELS:
        module, member = MODELS[name]
        built_in: type[ModelFile] = getattr(import_module(f"wearline.models.{module}"), member)
        return built_in
    registered = entry_points(group="wearline.models")
    if not (entries := {entry.value: entry for entry in registered if entry.name == name}):
        raise InputError(f"model: {unknown('model', name, [*MODELS, *sorted(registered.names)])}")
    if len(entries) > 1:
        raise InputError(f"model: {name!r} is both {' and '.join(entries)}; uninstall one")
    [(source, entry)] = entries.items()
    try:
        found = entry.load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"model: {name!r} is {source}, which cannot be loaded: {error}") from error
    if not (isinstance(found, type) and issubclass(found, ModelFile)):
        raise InputError(f"model: {name!r} is {source}, which is no subclass of wearline.ModelFile")
    return found


def _explain(problem: Mapping[str, Any]) -> str:
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"the key {key} is missing"
    cause = problem.get("ctx", {}).get("error")
    if cause is None:
        message = problem["msg"].replace("Input should", "it must").replace("tuple", "list")
        return f"{key} is {problem['input']!r}, but {message}"
    return f"{key}: {cause}" if key else str(cause)


def example_files(name: str) -> tuple[Path, Path]:
    """Return an example's model file and inspection table."""
    names = sorted(path.parent.name for path in _EXAMPLES.glob("*/model.toml"))
    if name not in names:
        raise InputError(unknown("example", name, names))
    return _EXAMPLES / name / "model.toml", _EXAMPLES / name / "inspections.csv"
