"""Condition, reliability and remaining life of deteriorating structures, from inspections."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from wearline.api import pickles as _pickles
from wearline.errors import (
    ClusterError,
    ConvergenceError,
    ImpossibleFindingsError,
    InputError,
    TooLargeError,
    WearlineError,
    WearlineWarning,
)

if TYPE_CHECKING:
    from wearline.api.fleets.running import Run
    from wearline.api.model import Model, example, load
    from wearline.api.network import (
        DynamicNetwork,
        InfluenceDiagram,
        MarkovNetwork,
        Network,
        load_network,
    )
    from wearline.api.outcomes import Fit
    from wearline.api.result import InspectionPlan, Plan, Result
    from wearline.api.system import System
    from wearline.api.tabulated import tabulate
    from wearline.api.user_model import DeteriorationModel, SimulationModel, fit
    from wearline.decision.inspection.options import Costs, Target
    from wearline.inference.ensemble.subset_simulation import bus, subset_simulation
    from wearline.inference.grid.chain import Chain
    from wearline.inference.networks.domain import Reading
    from wearline.inference.networks.nodes import Decision, Node, Potential, Utility
    from wearline.inference.particles.options import Particles
    from wearline.inference.particles.resampling import resample
    from wearline.inference.particles.state_space import StateSpace
    from wearline.io.tables.inspections import InspectionTable
    from wearline.modeling.collapse import Daniels, KOutOfN
    from wearline.modeling.functions import Compiled
    from wearline.modeling.observations import Action, Detection, Gauge, Likelihood, Setting
    from wearline.modeling.simulation import Simulations, Tabulated
    from wearline.modeling.techniques import Technique
    from wearline.models.hull.section import HullSection
    from wearline.models.schema import DeteriorationFile, FileParameter, FileTable, ModelFile
    from wearline.probability.families import distribution
    from wearline.probability.lattice import glp_pss

__version__ = "0.1.0"
_pickles.find_earlier_modules()

__all__ = [
    "Action",
    "Chain",
    "ClusterError",
    "Compiled",
    "ConvergenceError",
    "Costs",
    "Daniels",
    "Decision",
    "Detection",
    "DeteriorationFile",
    "DeteriorationModel",
    "DynamicNetwork",
    "FileParameter",
    "FileTable",
    "Fit",
    "Gauge",
    "HullSection",
    "ImpossibleFindingsError",
    "InfluenceDiagram",
    "InputError",
    "InspectionPlan",
    "InspectionTable",
    "KOutOfN",
    "Likelihood",
    "MarkovNetwork",
    "Model",
    "ModelFile",
    "Network",
    "Node",
    "Particles",
    "Plan",
    "Potential",
    "Reading",
    "Result",
    "Run",
    "Setting",
    "SimulationModel",
    "Simulations",
    "StateSpace",
    "System",
    "Tabulated",
    "Target",
    "Technique",
    "TooLargeError",
    "Utility",
    "WearlineError",
    "WearlineWarning",
    "bus",
    "distribution",
    "example",
    "fit",
    "get_cmake_dir",
    "glp_pss",
    "load",
    "load_network",
    "resample",
    "subset_simulation",
    "tabulate",
]

# Loaded on first use: SciPy and pandas take a second to import.
_HOMES = {
    "decision.inspection.options": ("Costs", "Target"),
    "modeling.techniques": ("Technique",),
    "api.fleets.running": ("Run",),
    "inference.grid.chain": ("Chain",),
    "modeling.functions": ("Compiled",),
    "inference.networks.domain": ("Reading",),
    "inference.networks.nodes": ("Decision", "Node", "Potential", "Utility"),
    "modeling.observations": ("Action", "Detection", "Gauge", "Likelihood", "Setting"),
    "inference.particles.options": ("Particles",),
    "inference.particles.resampling": ("resample",),
    "inference.particles.state_space": ("StateSpace",),
    "inference.ensemble.subset_simulation": ("bus", "subset_simulation"),
    "modeling.collapse": ("Daniels", "KOutOfN"),
    "io.tables.inspections": ("InspectionTable",),
    "api.model": ("Model", "example", "load"),
    "api.outcomes": ("Fit",),
    "api.user_model": ("DeteriorationModel", "SimulationModel", "fit"),
    "models.schema": ("DeteriorationFile", "FileParameter", "FileTable", "ModelFile"),
    "modeling.simulation": ("Simulations", "Tabulated"),
    "models.hull.section": ("HullSection",),
    "api.network": (
        "DynamicNetwork",
        "InfluenceDiagram",
        "MarkovNetwork",
        "Network",
        "load_network",
    ),
    "probability.families": ("distribution",),
    "probability.lattice": ("glp_pss",),
    "api.result": ("InspectionPlan", "Plan", "Result"),
    "api.system": ("System",),
    "api.tabulated": ("tabulate",),
}


def get_cmake_dir() -> str:
    """Return the folder to give CMake as ``wearline_DIR``, to link the C++ core."""
    # Beside the extension, which an editable install keeps apart from these files.
    extension = Path(str(import_module("wearline._core").__file__))
    return str(extension.parent / "lib" / "cmake" / "wearline")


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"wearline.{home}"), name)
        raise AttributeError(f"module 'wearline' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
