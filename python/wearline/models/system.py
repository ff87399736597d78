"""Turns the table ``[system]`` of any model's file into a system of its components."""

from collections.abc import Mapping
from typing import Any

from wearline.errors import InputError, unknown
from wearline.modeling.collapse import Daniels, KOutOfN
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.system import Assembly, SystemDefinition
from wearline.models import registry
from wearline.models.schema import DeteriorationFile, Files, SystemSettings

#: The keys that each type needs. Those of other types may stay, so that ``--set`` can change it.
_NEEDS = {
    "daniels": ("load", "capacity"),
    "k-out-of-n": ("k",),
    "by-count": ("collapse",),
    "by-set": ("sets",),
}


def build_system(
    settings: Mapping[str, Any], file: DeteriorationFile, system: SystemSettings, files: Files
) -> tuple[SystemDefinition, list[str]]:
    """Return the system of a checked `file`, and the warnings about its components' parameters."""
    components: dict[str, Deterioration] = dict.fromkeys(system.components, file.build(files))
    warnings = []
    built: dict[str, Deterioration] = {}
    for name, changes in system.parameters.items():
        if name not in components:
            raise InputError(f"system.parameters: {unknown('component', name, components)}")
        # Components with the same changes share their tables and, if their findings agree, passes.
        if (key := repr(sorted(changes.items()))) not in built:
            changed = {
                **settings,
                "system": None,
                "parameters": {**settings["parameters"], **changes},
            }
            try:
                checked = registry.validate(changed)
                assert isinstance(checked, DeteriorationFile)
                built[key] = checked.build(files)
            except InputError as error:
                raise InputError(f"component {name}: {error}") from None
            warnings += [
                f"component {name}: {text}"
                for text in checked.warnings()
                if text not in file.warnings()
            ]
        components[name] = built[key]
    try:
        assembly = Assembly(
            components=components,
            collapse=_collapse(system),
            correlation=system.correlation,
            loadings=system.loadings,
            grid=system.grid,
            states=system.states,
            aliases=file.aliases(),
        )
        return SystemDefinition(assembly), warnings
    except InputError as error:
        raise InputError(f"system: {error}") from None


def _collapse(system: SystemSettings) -> Any:
    for key in _NEEDS.get(system.type, ()):
        if getattr(system, key) is None:
            raise InputError(f"the type {system.type} needs the key {key}")
    if system.type == "daniels":
        return Daniels(system.load, system.capacity)
    if system.type == "k-out-of-n":
        return KOutOfN(system.k or 0)
    if system.type == "by-set":
        ranked = sorted(system.sets or (), key=lambda rule: rule.probability)
        return {rule.failed: rule.probability for rule in ranked}
    return system.collapse if system.type == "by-count" else system.type
