"""Opens pickles of earlier releases, which name each class by the module that it was in then."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: By its earlier name, the module that now holds its classes. A package has none.
_MODULES = {
    **{name: f"api.{name}" for name in ("model", "network", "outcomes", "result", "system")},
    "models.standalone": "modeling.simulation",
    "tabulated": "api.tabulated",
    "own_model": "api.user_model",
    "fleets": "",
    "fleets.running": "api.fleets.running",
    "inference.chain": "inference.grid.chain",
    "inference.doubts": "inference.diagnostics",
    "inference.observations": "modeling.observations",
    "inference.outlooks": "",
    "inference.outlooks.techniques": "modeling.techniques",
    "inference.records": "inference.tables",
    "inference.subsets": "",
    "inference.subsets.reliability": "inference.ensemble.subset_simulation",
    "inference.systems": "",
    "inference.systems.collapse": "modeling.collapse",
    "inference.systems.definition": "modeling.system",
}
_CLASSES = {"Doubt": "Diagnostic"}


class _EarlierModules:
    """Python asks it last, and so only for modules that are not there."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "wearline" or module not in _MODULES:
            return None
        return ModuleSpec(name, self, is_package=not _MODULES[module])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := _MODULES[module.__name__.partition(".")[2]]:
            names = vars(import_module(f"wearline.{home}"))
            names = names | {old: names[new] for old, new in _CLASSES.items() if new in names}
            vars(module).update({name: names[name] for name in names if name[:2] != "__"})


def find_earlier_modules() -> None:
    sys.meta_path.append(_EarlierModules())
