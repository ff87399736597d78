"""Models that a file describes, as users hold them: from that file or from its settings."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from wearline.api.fitting import fit_stock, fit_study
from wearline.api.fleets.calls import Assessable
from wearline.api.fleets.chunks import Fleet
from wearline.api.fleets.present import AsOf
from wearline.api.fleets.running import result_of
from wearline.api.outcomes import Fit, announced, fit_of
from wearline.api.result import Plan
from wearline.api.studies import Study
from wearline.decision.inspection.options import Planning
from wearline.errors import InputError, WearlineWarning, unknown
from wearline.inference.ensemble.sampled import prior_simulations
from wearline.inference.particles.options import Method, Particles
from wearline.io import settings as settings_io
from wearline.io.files import PathLike, read_model_text, renamed, write_text
from wearline.io.storage import Storage
from wearline.io.tables.assets import Assets
from wearline.io.tables.inspections import Inspections
from wearline.modeling.call import Call, Progress, thread_count
from wearline.modeling.definition import Definition
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.process import Process
from wearline.modeling.simulation import Simulation, SimulationDefinition, Simulations
from wearline.modeling.stock import RatedStock
from wearline.models import registry
from wearline.models.schema import FORMAT, DeteriorationFile
from wearline.models.system import build_system

if TYPE_CHECKING:
    from wearline.api.network import InfluenceDiagram


class _Origin(NamedTuple):
    """The file that a model was read from, and any warnings about it."""

    text: str = ""
    path: Path | None = None
    notes: tuple[str, ...] = ()


class Model(Assessable):
    """A built-in model.

    Parameters
    ----------
    settings
        What a model file holds, as nested dictionaries. A parameter may also be a
        ``scipy.stats`` distribution.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings: dict[str, Any] = {"format": FORMAT, **settings_io.plain(settings)}
        self._file = registry.validate(self._settings)
        self._origin = _Origin()
        #: The checked model and its warnings, unless it needs other files, which are read later.
        self._built = None if self._file.path_keys else self._build(self._storage())

    @property
    def _process(self) -> Process:
        return (self._built or self._build(self._storage()))[0]

    def _build(self, storage: Storage) -> tuple[Process, list[str]]:
        file = self._file
        stated, notes = file.build(storage), file.warnings()
        if isinstance(stated, Simulation | RatedStock | Deterioration):
            # The file's dates rest on its unit of time, whether or not `build` passed that on.
            unit = file.time.unit if "unit" in file.time.model_fields_set else stated.time_unit
            stated = replace(stated, time_unit=unit, title=file.title or stated.title)
        if isinstance(stated, Simulation):
            return SimulationDefinition(stated), notes
        if isinstance(stated, RatedStock):
            return stated, notes
        if not isinstance(stated, Deterioration):
            raise InputError(f"the model {file.model} built {stated!r}, which is no model")
        definition = Definition(stated)
        if not isinstance(file, DeteriorationFile) or file.system is None:
            return definition, notes
        system, more = build_system(self._settings, file, file.system, storage)
        return system, notes + more

    def __repr__(self) -> str:
        return f"<Model {self._file.model}: {self._file.title or 'untitled'}>"

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the settings."""
        return dict(settings_io.plain(self._settings))

    def with_settings(self, changes: Mapping[str, Any]) -> "Model":
        """Return a model with new values at dotted keys, such as ``time.end``; None removes one."""
        return _restored(settings_io.changed(self._settings, changes), self._origin)

    def save(self, path: PathLike) -> None:
        """Write a model file, with the comments of the file that the model came from.

        In another folder, it still names the same section, weather and cache.
        """
        if Path(path).is_file() and Path(path).stat().st_size and settings_io.stored(path) is None:
            raise InputError(f"{path} is there already, and is no model file; choose another name")
        moved = {
            key: renamed(name, self._folder, Path(path).parent)
            for key, name in self._named_paths().items()
        }
        settings = settings_io.changed(self._settings, moved)
        write_text(path, settings_io.to_toml(settings, self._origin.text))

    @property
    def _folder(self) -> Path:
        return self._origin.path.parent if self._origin.path else Path()

    def _named_paths(self) -> dict[str, str]:
        named = {key: settings_io.lookup(self._settings, key) for key in self._file.path_keys}
        return {key: name for key, name in named.items() if isinstance(name, str)}

    def _storage(self) -> Storage:
        return Storage(self._folder, self._file.records)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._settings, self._origin)

    def _study(
        self,
        method: Method | None = None,
        particles: Particles | int | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> Study:
        """`tables` are those that the model names, if they have been read: a worker cannot."""
        file, storage = self._file, self._storage()
        storage.kept.update(tables or {})
        process, notes = self._built or self._build(storage)
        if isinstance(file, DeteriorationFile) and "method" in self._settings:
            method = method or file.method
        if isinstance(file, DeteriorationFile) and method == "particles" and particles is None:
            particles = file.particles
        units = file.units_of_keys().items()
        return Study(
            process=process,
            settings=self.settings,
            rebuild=partial(self._changed_study, storage),
            planning=file.plan if isinstance(file.plan, Planning) else Planning(),
            notes=(*self._origin.notes, *notes),
            assumptions=file.assumptions,
            target=file.plan.target,
            conventions=file.records,
            start=file.time.start,
            named_keys=tuple(file.key_units) if isinstance(process, RatedStock) else None,
            key_units={key: file.time.unit if unit == "time" else unit for key, unit in units},
            terms=file.terms(storage),
            more_labels=file.labels(),
            further=file.further_tables(),
            reads_listings=file.reads_listings,
            paths=(
                *filter(None, [self._origin.path]),
                *(self._folder / name for name in self._named_paths().values()),
            ),
            storage=storage,
        ).by(method, particles)

    _changed = with_settings

    def _changed_study(self, storage: Storage, changes: Mapping[str, Any]) -> Study:
        return self.with_settings(changes)._study(tables=storage.tables)

    def plan(
        self,
        inspections: Inspections | None = None,
        *,
        assets: Assets | None = None,
        as_of: AsOf | None = None,
        check: bool = False,
        seed: int = 0,
        threads: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> Plan:
        """Find what to do and when, from the findings so far. The arguments are as for `assess`.

        The table ``[plan]`` says what is asked. A fatigue or plate model gives an `InspectionPlan`.
        """
        call = Call.of(seed, threads, progress, check)
        plan = result_of(
            Fleet.read(self._study(), inspections, assets, True, as_of), call, scheduler
        )
        assert isinstance(plan, Plan)
        return announced(plan)

    def simulate(
        self,
        inputs: Mapping[str, Any] | pd.DataFrame | None = None,
        *,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Simulations:
        """Run the simulations behind a model such as chloride: its own, or those of `inputs`.

        `inputs` has values by parameter; one that is left out stands at its mean.
        """
        study, call = self._study(), Call.of(seed, threads, progress)
        if (
            not isinstance(process := study.process, SimulationDefinition)
            or not process.model.simulate
        ):
            raise InputError(f"the model {self._file.model} has no simulations to give")
        found = prior_simulations(process, call, inputs)
        for message in study.storage.warnings:
            warnings.warn(message, WearlineWarning, stacklevel=2)
        return found

    def diagram(self) -> "InfluenceDiagram":
        """Return a few bridges as a general influence diagram, with no budget and no compulsion."""
        from wearline.api.network import InfluenceDiagram
        from wearline.decision.stock_diagram import diagram_nodes

        if not isinstance(stock := self._process, RatedStock):
            raise InputError(f"the model {self._file.model} has no influence diagram")
        return InfluenceDiagram([*diagram_nodes(stock)], name=self._file.title)

    def fit(
        self,
        inspections: Inspections,
        *,
        assets: Assets | None = None,
        free: Sequence[str] | None = None,
        threads: int | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Fit["Model"]:
        """Find the values under which the findings of all assets are likeliest.

        Parameters
        ----------
        assets
            As for `assess`. An asset's own parameters hold, and the rest are fitted.
        free
            The dotted keys of the numbers to fit; by default those in ``fit.free``. Their present
            values are the start. For bridges, the default is all rates.
        progress
            Called with the log evidence of each trial.
        """
        if free is None and self._file.fit is not None:
            free = self._file.fit.free
        study, count = self._study(), thread_count(threads)
        if isinstance(study.process, RatedStock):
            found = fit_stock(study, inspections, assets, free)
        elif free is None:
            raise InputError('nothing is free to fit; add [fit] with free = ["KEY", ...]')
        else:
            start = {key: self._free_value(key, list(free)) for key in free}
            found = fit_study(study.rebuild, start, inspections, assets, count, progress)
        keys = list(found.values)
        errors = dict(zip(keys, np.sqrt(np.diag(found.covariance)), strict=True))
        record = {"log_evidence": found.log_evidence, "standard_errors": errors}
        record["warnings"] = found.warnings or None
        changes = {
            **self._file.with_estimates(found.values),
            "fit": {"free": keys, "result": record},
        }
        return fit_of(self.with_settings(changes), found)

    def _free_value(self, key: str, keys: list[str]) -> float:
        fixed = "format", "time.", "grid.", "fit.", "particles", "sampling."
        numbers = settings_io.keys_of_numbers(self._settings)
        known = [number for number in numbers if not number.startswith(fixed)]
        names = [given.removeprefix("parameters.") for given in keys]
        name = key.removeprefix("parameters.")
        if name not in known:
            raise InputError(f"fit.free: {unknown('number in the model', key, known)}")
        if names.count(name) > 1:
            raise InputError(f"fit.free names {key} twice")
        return float(settings_io.lookup(self._settings, key))


def _restored(settings: Mapping[str, Any], origin: _Origin | str, folder: Path = Path()) -> Model:
    """An older pickle has the file's text and its folder."""
    model = Model(settings)
    model._origin = _Origin(origin, folder / "model.toml") if isinstance(origin, str) else origin
    return model


def load(path: PathLike, changes: Mapping[str, Any] | None = None) -> Model:
    """Read a model file, with `changes` at dotted keys as in `Model.with_settings`."""
    text, notes = read_model_text(path)
    origin = _Origin(text, Path(path).absolute(), tuple(notes))
    settings = settings_io.parse(text, str(path))
    try:
        return _restored(settings_io.changed(settings, changes or {}), origin)
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def example(name: str) -> tuple[Model, pd.DataFrame]:
    """Return a built-in example's model and its illustrative inspections."""
    model_file, inspections = registry.example_files(name)
    table = pd.read_csv(inspections, dtype={"asset": str, "value": str})
    return load(model_file), table
