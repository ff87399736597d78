"""A model that gives whole trajectories, as a user states it and once it is checked.

Such a model need not be Markov, and may be as dear as a finite-element run. It is a function from
samples of its parameters, and of any standard normal noise, to the trajectory of each quantity.
Findings then weigh or move those samples. The chloride and hull models are written this way.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, get_args

import numpy as np
import pandas as pd
from scipy import special

from wearline import _core
from wearline.errors import BadRowsError, InputError, unknown
from wearline.modeling.call import Call, whole_number
from wearline.modeling.derived import checked_result
from wearline.modeling.findings import Checker, Findings, Listing, faults, require_components
from wearline.modeling.functions import NamedFunction
from wearline.modeling.likelihoods import Row, function_logs, gauge_logs
from wearline.modeling.observations import Detection, Gauge, Likelihood, Observation, Survival
from wearline.modeling.process import FailureKind
from wearline.modeling.timeline import Timeline
from wearline.modeling.vocabulary import Vocabulary
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, as_parameter, finite_number

#: The width of a network's bin that holds exactly 0.
POINT = 1e-12
_RESERVED = ("times", "noise", "call", "value", "sd")


@dataclass(frozen=True, eq=False)
class Simulations:
    """What `Model.simulate` returns.

    Attributes
    ----------
    inputs, weights
        A row and a weight for each sample.
    times, outputs
        By quantity, the shape (samples, times).
    fields, mesh
        For a few times, each sample's field over the cells; and their edges along x, and then y.
        The field's last axis is x.
    by_component
        By quantity, the shape (samples, times, components). In these all samples weigh alike.
    """

    inputs: pd.DataFrame
    weights: Floats
    times: Floats
    outputs: Mapping[str, Floats]
    fields: Mapping[float, Floats] = field(default_factory=dict)
    mesh: Sequence[Floats] = ()
    by_component: Mapping[str, Floats] = field(default_factory=dict)


class Conditional(Protocol):
    """A model as seen from some findings, in the standard normal variables that they rest on.

    Points have the shape (samples, dimensions). A model with thousands of variables, of which a
    reading needs only a few, gives its own to save time.
    """

    @property
    def dimensions(self) -> int: ...

    def log_likelihood(self, points: Floats) -> Floats:
        """Return that of all the findings. Any columns after its own are ignored."""

    def simulate(self, points: Floats, times: Floats, components: Sequence[str]) -> Simulations:
        """Draw whatever the points leave open, and return the trajectories."""

    def limit_state(self, time: float) -> tuple[int, Callable[[Floats], Floats]]:
        """Return how many more columns failure rests on, and the margin as a function of all."""


@dataclass(frozen=True)
class Tabulated:
    """How to count a dynamic network from few, dear simulations, as Guo and Dong do.

    Attributes
    ----------
    parents
        Of each quantity, as for `wearline.tabulate`.
    edges
        From the outputs, and a factor on the number of bins, to the bins of each quantity.
    pooled, weighted
        Whether one table serves all steps, and whether the lattice points have Voronoi weights.
    """

    parents: Mapping[str, Sequence[str]]
    edges: Callable[[Mapping[str, Floats], float], Mapping[str, Any]]
    pooled: bool = False
    weighted: bool = True


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """Trajectories of some quantities, as a function of uncertain parameters.

    Functions are given the variables that they name, as NumPy arrays that broadcast together.

    Parameters
    ----------
    simulate
        Returns each quantity by name, in the shape (samples, times). It may ask for any parameter,
        in the shape (samples, 1); for ``times``; for ``noise``; and for ``call``, which has the
        run's ``seed`` and ``threads``. A value must not depend on which other times are asked for.
    parameters
        By name, a number or a ``scipy.stats`` distribution. They are independent.
    quantities, state
        The unit of each that `simulate` returns, and the one that a report leads with; by default
        the first.
    margin, failure_probability
        One of these, as a function of quantities and parameters. It has failed where the margin
        is not above 0.
    failure_kind
        ``lasting``, ``at that time``, or ``annual`` for the probability in the year from each time.
    end, step
        The horizon, and the time between results.
    noise
        How many independent standard normal draws each sample has, in the shape (samples, noise).
    observations
        A `Gauge`, `Detection` or `Likelihood` by the name of the finding. A gauge of each quantity
        and uncertain parameter is always there.
    stages
        By name, a function that says where a sample has reached that stage.
    samples, reliability
        How many samples there are. With ``subset``, each pf is found by subset simulation instead.
    network
        A `Tabulated`, if findings are to be weighed by a network instead of by subset simulation.
    components, conditioned
        For a structure of many parts: the name of each by the names that findings may give it, and
        a function from findings, the count of samples and the call to a `Conditional`. That then
        takes the place of `simulate`.
    field
        From simulations and their weights to a table with the ``mean`` of a quantity by place.
    title, time_unit, failure, component_word
        Labels for plots, messages and the report.
    """

    simulate: Callable[..., Any] | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    quantities: Mapping[str, str]
    state: str = ""
    margin: Callable[..., Any] | None = None
    failure_probability: Callable[..., Any] | None = None
    failure_kind: FailureKind = "lasting"
    end: float
    step: float = 1.0
    noise: int = 0
    observations: Mapping[str, Observation] = field(default_factory=dict)
    stages: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    samples: int = 10_000
    reliability: Literal["integrated", "subset"] = "integrated"
    network: Tabulated | None = None
    components: Mapping[str, str] = field(default_factory=dict)
    conditioned: Callable[[pd.DataFrame, int, Call], Conditional] | None = None
    title: str = ""
    time_unit: str = "year"
    failure: str = ""
    component_word: str = "component"
    field: Callable[[Simulations, Floats], pd.DataFrame] | None = None


class SimulationDefinition:
    """What inference needs of a `Simulation`."""

    def __init__(self, model: Simulation) -> None:
        self.model, self.failure_kind = model, model.failure_kind
        self.timeline = Timeline(finite_number(model.end, "end"), finite_number(model.step, "step"))
        self._check_options()
        self.parameters = {name: as_parameter(law, name) for name, law in model.parameters.items()}
        self.uncertain = {
            name: law for name, law in self.parameters.items() if isinstance(law, Distribution)
        }
        names = [*model.quantities, *self.parameters]
        for name in names:
            if not str(name).isidentifier() or name in _RESERVED or names.count(name) > 1:
                raise InputError(
                    f"{name!r} cannot name a variable: it must be a Python name, of one variable "
                    f"only, and none of {', '.join(_RESERVED)}"
                )
        self._simulate = model.simulate and NamedFunction(
            model.simulate, "simulate", self.parameters, ("times", "noise", "call")
        )
        role = "failure_probability" if model.margin is None else "margin"
        self.failure = NamedFunction(getattr(model, role), role, names)
        self.stages = {
            name: NamedFunction(function, f"the stage {name!r}", names)
            for name, function in model.stages.items()
        }
        self._read_observations(names)

    def _check_options(self) -> None:
        model = self.model
        whole_number(model.noise, "noise", 0, 10**6)
        whole_number(model.samples, "samples", 8 if model.network else 200, 10**7)
        if not isinstance(model.quantities, Mapping) or not model.quantities:
            raise InputError("quantities must map the name of each to its unit")
        if model.state and model.state not in model.quantities:
            raise InputError(f"state: {unknown('quantity', model.state, model.quantities)}")
        for one, other in (("simulate", "conditioned"), ("margin", "failure_probability")):
            if (getattr(model, one) is None) == (getattr(model, other) is None):
                raise InputError(f"give either {one} or {other}")
        for key, choices in (
            ("failure_kind", get_args(FailureKind)),
            ("reliability", ("integrated", "subset")),
        ):
            if getattr(model, key) not in choices:
                raise InputError(unknown(key, getattr(model, key), choices))
        if model.reliability == "subset" and model.margin is None and model.conditioned is None:
            raise InputError("subset simulation needs a margin")
        if model.network and model.conditioned:
            raise InputError("a network is counted from what simulate gives, and not conditioned")

    def _read_observations(self, names: list[str]) -> None:
        model, self.functions = self.model, dict[str, NamedFunction]()
        # Findings on a structure's parts are only of what the model declares.
        readable = [] if model.components else [*model.quantities, *self.uncertain]
        self.observations: dict[str, Observation] = {name: Gauge(of=name) for name in readable}
        if not (model.components or model.network or model.failure_kind == "annual"):
            self.observations["failed"] = Survival()
        for quantity, observation in model.observations.items():
            role = f"the observation {quantity!r}"
            if isinstance(observation, Gauge):
                observation = replace(observation, of=observation.of or quantity)
                if observation.of not in (known := [*model.quantities, *self.uncertain]):
                    raise InputError(f"{role}: {unknown('variable', observation.of, known)}")
            elif model.network or not isinstance(observation, Detection | Likelihood):
                kinds = "a Gauge" if model.network else "a Gauge, a Detection or a Likelihood"
                raise InputError(f"{role} must be {kinds}")
            elif isinstance(observation, Detection):
                self.functions[quantity] = NamedFunction(observation.probability, role, names)
            else:
                extras = "value", "sd"
                self.functions[quantity] = NamedFunction(observation.function, role, names, extras)
            self.observations[quantity] = observation

    def listing(self, findings: Findings) -> Listing:
        """Check findings, and sort them."""
        return Listing.by_time(findings, self.checked(findings, needs_sd=not self.model.network))

    def checked(self, findings: Findings, needs_sd: bool) -> pd.DataFrame:
        """Only a network's bins can take an exact reading. Any other method `needs_sd`."""
        model = self.model
        if model.components:
            require_components(findings, model.component_word, model.components)
        with_sd = [name for name, function in self.functions.items() if "sd" in function.names]
        table = Checker(findings, self.observations, self.timeline.end, with_sd).checked()
        exact = table[(table["sd"] == 0) & (table["low"] == table["high"])]
        if len(exact := exact[~exact["quantity"].isin(self.functions)]) and needs_sd:
            problems = faults(exact, lambda _: "a reading's sd must be above 0")
            raise BadRowsError(findings.source, problems)
        return table

    def vocabulary(self, observations: Mapping[str, Observation] | None = None) -> Vocabulary:
        """A system gives the `observations` of all its components."""
        model = self.model
        return Vocabulary.of(
            observations or self.observations,
            model.quantities,
            time_unit=model.time_unit,
            end=self.timeline.end,
            names={"component": model.components} if model.components else {},
            check=self.listing,
        )

    def labels(self) -> dict[str, str]:
        model, state = self.model, self.model.state or next(iter(self.model.quantities))
        labels = {"title": model.title, "time_unit": model.time_unit, "state": state}
        labels["state_unit"] = model.quantities[state]
        labels |= {f"{name}_unit": unit for name, unit in model.quantities.items()}
        if model.failure:
            labels["failure"] = model.failure
        if self.failure_kind == "annual":
            labels["annual"] = "yes"
        if self.counts_failures:
            labels["samples"] = str(model.samples)
        return labels

    @property
    def samples_key(self) -> str:
        """What a message calls the count of samples: a built-in model's key, or the argument."""
        return "sampling.count" if type(self.model) is Simulation else "samples"

    @property
    def counts_failures(self) -> bool:
        """Whether pf is a share of the samples, and so cannot be much below one of them."""
        model = self.model
        return bool(model.network or (model.margin and model.reliability == "integrated"))

    def simulate(
        self, inputs: pd.DataFrame, times: Floats, call: Call, noise: Floats | None = None
    ) -> Simulations:
        """Run a sample for each row of `inputs`, all of the same weight.

        Without `noise`, that is drawn as a Latin hypercube.
        """
        assert self._simulate is not None
        if noise is None:
            _core.require_memory(24.0 * len(inputs) * self.model.noise, "the noise")
            strata = special.ndtri((np.arange(len(inputs)) + 0.5) / len(inputs))
            generator = np.random.default_rng([call.seed, 2])
            noise = generator.permuted(np.tile(strata, (self.model.noise, 1)), axis=1).T
        given = {str(name): inputs[name].to_numpy(float)[:, None].copy() for name in inputs}
        found = self._simulate({**given, "times": times.copy(), "noise": noise, "call": call})
        if not isinstance(found, Simulations):
            found = Simulations(inputs, np.empty(0), times, found)
        if not isinstance(found.outputs, Mapping) or self.model.quantities.keys() - found.outputs:
            raise InputError(f"simulate must return, by name, {', '.join(self.model.quantities)}")
        shape, where = (len(inputs), len(times)), {"time": times, **given}
        outputs = {
            name: checked_result(f"simulate, for {name},", found.outputs[name], shape, where)
            for name in self.model.quantities
        }
        weights = np.full(len(inputs), 1 / len(inputs))
        return replace(found, inputs=inputs, weights=weights, outputs=outputs)

    def evaluate(self, function: NamedFunction, found: Simulations) -> Floats:
        """Return a function of quantities and parameters, in the shape (samples, times)."""
        known, shape = _variables(found), (len(found.weights), len(found.times))
        arguments = {name: known[name] for name in sorted(function.names)}
        with np.errstate(all="ignore"):
            result = function({name: values.copy() for name, values in arguments.items()})
        return checked_result(function.role, result, shape, arguments)

    def failing(self, found: Simulations) -> Floats:
        """Return each sample's probability of failure, in the shape (samples, times)."""
        values = self.evaluate(self.failure, found)
        if self.model.margin is not None:
            values = (values <= 0).astype(float)
        elif not ((values >= 0) & (values <= 1)).all():
            raise InputError("failure_probability must be from 0 to 1")
        return np.maximum.accumulate(values, axis=1) if self.failure_kind == "lasting" else values

    def sees_failure(self, quantity: str) -> bool:
        """Say whether a finding of it rests on having failed. A lasting failure is detected."""
        kind = type(self.observations[quantity])
        return kind is Survival or (kind is Detection and self.failure_kind == "lasting")

    def log_likelihood(self, row: Row, found: Simulations, column: int) -> Floats:
        """Return that of one finding in each sample. It was made at the time of that `column`."""
        observation = self.observations[row.quantity]
        known = variables_at(found, column)
        if isinstance(observation, Gauge):
            return gauge_logs(observation, row, known[str(observation.of)])
        failed = self.failing(found)[:, column] if self.sees_failure(row.quantity) else False
        if isinstance(observation, Survival):
            with np.errstate(divide="ignore"):
                return np.asarray(np.log(failed if row.low == 1 else 1 - failed))
        function, detects = self.functions[row.quantity], isinstance(observation, Detection)
        return np.broadcast_to(
            function_logs(function, detects, row, known, failed), found.weights.shape
        )


def variables_at(found: Simulations, column: int) -> dict[str, Floats]:
    """Return each parameter and quantity, by sample, at the time of that `column`."""
    return {name: rows[:, column % rows.shape[1]] for name, rows in _variables(found).items()}


def _variables(found: Simulations) -> dict[str, Floats]:
    inputs = {str(name): column.to_numpy(float)[:, None] for name, column in found.inputs.items()}
    return {**inputs, **found.outputs}
