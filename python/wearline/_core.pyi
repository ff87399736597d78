from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias, TypedDict, type_check_only

import numpy as np
from numpy.typing import ArrayLike, NDArray

def simd_level() -> str: ...
def simd_levels() -> list[str]: ...
def usable_cores() -> int: ...
def require_memory(size: float, job: str) -> None: ...

class Transition:
    @staticmethod
    def sparse(
        states: int, starts: ArrayLike, columns: ArrayLike, values: ArrayLike
    ) -> Transition: ...
    @staticmethod
    def dense(states: int, values: ArrayLike) -> Transition: ...
    @staticmethod
    def concatenate(parts: Sequence[Transition]) -> Transition: ...
    def only(self, block: int, /) -> Transition: ...
    @property
    def states(self) -> int: ...
    @property
    def blocks(self) -> int: ...
    @property
    def bytes(self) -> int: ...
    def to_rows(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]: ...

def integrate_cells(
    edges: ArrayLike,
    parts: int,
    layers: ArrayLike,
    weights: ArrayLike,
    limits: ArrayLike,
    images: ArrayLike,
    threads: int = 0,
) -> tuple[Transition, float, float]: ...

class Chain:
    def __init__(
        self,
        states: int,
        block_weights: ArrayLike,
        initial: ArrayLike,
        transitions: Sequence[Transition],
        schedule: ArrayLike,
    ) -> None: ...
    @property
    def states(self) -> int: ...
    @property
    def blocks(self) -> int: ...
    @property
    def steps(self) -> int: ...

class Evidence:
    def __init__(
        self,
        blocks: int,
        states: int,
        likelihoods: Sequence[ArrayLike],
        counts: ArrayLike,
        slices: ArrayLike,
        indices: ArrayLike,
    ) -> None: ...
    @staticmethod
    def of_readings(
        blocks: int, values: ArrayLike, readings: ArrayLike, sds: ArrayLike, /
    ) -> Evidence: ...

class Depth:
    evidence: ClassVar[Depth]
    filter: ClassVar[Depth]
    smooth: ClassVar[Depth]

class Query:
    def __init__(
        self,
        depth: Depth,
        recorded: ArrayLike = (),
        watched: ArrayLike = (),
        segment: int = 0,
        watch_smoothed: bool = False,
        functions: ArrayLike = (),
    ) -> None: ...

@type_check_only
class Posterior(TypedDict):
    filtered: NDArray[np.float64]
    smoothed: NDArray[np.float64]
    watched: NDArray[np.float64]
    watched_smoothed: NDArray[np.float64]
    block_posterior: NDArray[np.float64]
    finding_log_probability: NDArray[np.float64]
    log_evidence: NDArray[np.float64]

def forward_backward(
    chain: Chain, evidence: Evidence, query: Query, threads: int = 0, memory_limit: int = 0
) -> Posterior: ...
def likeliest_paths(
    chain: Chain, evidence: Evidence, threads: int = 0
) -> list[tuple[int, NDArray[np.uint64], float]]: ...

class Factor:
    def __init__(self, variables: Sequence[tuple[int, int]], values: ArrayLike) -> None: ...
    @staticmethod
    def sparse(
        variables: Sequence[tuple[int, int]], indices: ArrayLike, values: ArrayLike
    ) -> Factor: ...
    @property
    def is_sparse(self) -> bool: ...
    @property
    def exponent(self) -> int: ...
    @property
    def indices(self) -> NDArray[np.uint64]: ...
    def log_sum(self) -> float: ...
    def to_dense(self) -> NDArray[np.float64]: ...

def contract(factors: Sequence[Factor], keep: Sequence[int]) -> Factor: ...

#: Probabilities, a row for each case or slice, and each row's log evidence.
_Beliefs: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float64]]
_Counts: TypeAlias = tuple[list[NDArray[np.float64]], NDArray[np.float64]]
_Assignments: TypeAlias = tuple[NDArray[np.int64], NDArray[np.float64]]

class Known:
    nothing: ClassVar[Known]
    state: ClassVar[Known]
    anything: ClassVar[Known]

class Observations:
    def __init__(self, states: ArrayLike, rows: int, /) -> None: ...
    def set_states(self, variable: int, states: ArrayLike, /) -> None: ...
    def set_likelihoods(self, variable: int, likelihoods: ArrayLike, /) -> None: ...

class EliminationPlan:
    @property
    def operations(self) -> float: ...
    @property
    def bytes(self) -> float: ...
    def run(self, given: Observations, threads: int, /) -> _Beliefs: ...

class Network:
    @staticmethod
    def bayesian(tables: Sequence[Factor], /) -> Network: ...
    @staticmethod
    def markov(states: Sequence[int], factors: Sequence[Factor], /) -> Network: ...
    def eliminate(
        self, targets: Sequence[int], joint: bool, given: Observations, threads: int, /
    ) -> _Beliefs: ...
    def plan(
        self, targets: Sequence[int], known: Sequence[Known], cases: int, /
    ) -> EliminationPlan: ...
    def expected_counts(self, given: Observations, threads: int, /) -> _Counts: ...
    def explain(self, given: Observations, threads: int, /) -> _Assignments: ...
    def sample(
        self, given: Observations, count: int, seed: int, threads: int, /
    ) -> _Assignments: ...

class DynamicNetwork:
    def __init__(
        self, states: Sequence[int], statics: int, stages: Sequence[tuple[int, Factor]], /
    ) -> None: ...
    def beliefs(
        self,
        smoothed: bool,
        targets: Sequence[int],
        given: Observations,
        lengths: Sequence[int],
        threads: int,
        /,
    ) -> _Beliefs: ...
    def expected_counts(
        self, given: Observations, lengths: Sequence[int], threads: int, /
    ) -> _Counts: ...

class OnlineFilter:
    def __init__(
        self, network: DynamicNetwork, targets: Sequence[int], observable: Sequence[int], /
    ) -> None: ...
    @property
    def slices(self) -> int: ...
    def stepped(self, given: Observations, threads: int, /) -> tuple[OnlineFilter, _Beliefs]: ...

def reweight(
    prior: ArrayLike, log_likelihoods: ArrayLike, threads: int = 0
) -> tuple[_Array, _Array]: ...
def match_marginal(
    weights: ArrayLike, target: ArrayLike, axes: Sequence[tuple[int, bool]], threads: int = 0
) -> _Array: ...
def solve_linked_chains(
    tables: ArrayLike,
    schedule: ArrayLike,
    shared: ArrayLike,
    given_cause: ArrayLike,
    initial: ArrayLike,
    likelihoods: ArrayLike,
    threads: int,
    /,
) -> tuple[_Array, _Array, float, _Array, float, tuple[int, int] | None]: ...

class ComponentLink:
    def __init__(
        self,
        grid: Sequence[int],
        start_axis: int | None,
        tables: Sequence[tuple[int | None, ArrayLike]],
        ranks: ArrayLike,
        /,
    ) -> None: ...
    def up(self, values: ArrayLike, threads: int, /) -> _Array: ...
    def down(self, weights: ArrayLike, threads: int, /) -> _Array: ...

class Component:
    def __init__(
        self,
        chain: Chain,
        starts: ArrayLike,
        likelihoods: Sequence[ArrayLike],
        slices: ArrayLike,
        indices: ArrayLike,
        /,
    ) -> None: ...
    def evidence(self, threads: int, /) -> tuple[_Array, _Array]: ...

class ComponentQuery:
    def __init__(
        self, arrivals: ArrayLike, departures: ArrayLike, failed: ArrayLike, smooth: bool, /
    ) -> None: ...

class Hierarchy:
    def __init__(self, prior: ArrayLike, finding_steps: ArrayLike, steps: int, /) -> None: ...
    @property
    def epoch_of(self) -> list[int]: ...
    def learn(
        self,
        link: ComponentLink,
        shares: ArrayLike,
        logs: ArrayLike,
        steps: ArrayLike,
        copies: int,
        threads: int,
        /,
    ) -> _Array: ...
    def weights(self, threads: int, /) -> _Array: ...
    def inform(
        self,
        component: Component,
        link: ComponentLink,
        shares: ArrayLike,
        logs: ArrayLike,
        steps: ArrayLike,
        query: ComponentQuery,
        threads: int,
        /,
    ) -> tuple[dict[str, tuple[_Array, _Array, _Array]], _Array]: ...

class FailureCount:
    def __init__(self, collapse: ArrayLike, weights: ArrayLike, /) -> None: ...
    def add(self, failure: ArrayLike, sizes: ArrayLike, threads: int, /) -> None: ...
    def collapse(self) -> NDArray[np.float64]: ...

def gamma_process_evidence(
    counts: ArrayLike,
    shapes: ArrayLike,
    positions: ArrayLike,
    log_weights: ArrayLike,
    rates: ArrayLike,
    threads: int,
    /,
) -> NDArray[np.float64]: ...
def collapse_by_set(
    collapse: ArrayLike, failure: ArrayLike, threads: int, /
) -> NDArray[np.float64]: ...
def summarise(
    probabilities: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    levels: ArrayLike,
    threads: int = 0,
) -> NDArray[np.float64]: ...
def summarise_mixtures(
    powers: ArrayLike,
    thresholds: ArrayLike,
    below: ArrayLike,
    weights: ArrayLike,
    levels: ArrayLike,
    threads: int,
    /,
) -> NDArray[np.float64]: ...
def node_quantiles(
    scores: ArrayLike, prior: ArrayLike, probabilities: ArrayLike, levels: ArrayLike, /
) -> NDArray[np.float64]: ...
def summarise_points(
    values: ArrayLike,
    widths: ArrayLike,
    weights: ArrayLike,
    value_rows: ArrayLike,
    weight_rows: ArrayLike,
    levels: ArrayLike,
    threads: int,
    /,
) -> NDArray[np.float64]: ...
def project_points(
    values: ArrayLike,
    widths: ArrayLike,
    weights: ArrayLike,
    value_rows: ArrayLike,
    weight_rows: ArrayLike,
    grid: ArrayLike,
    threads: int,
    /,
) -> NDArray[np.float64]: ...
def probability_below(
    scores: ArrayLike, weights: ArrayLike, values: ArrayLike, thresholds: ArrayLike, threads: int, /
) -> NDArray[np.float64]: ...

class Resampling:
    systematic: ClassVar[Resampling]
    stratified: ClassVar[Resampling]
    multinomial: ClassVar[Resampling]
    residual: ClassVar[Resampling]

def resample(
    weights: ArrayLike, count: int, scheme: Resampling, seed: int, threads: int, /
) -> NDArray[np.uint64]: ...
def normalise(logs: ArrayLike, /) -> NDArray[np.float64]: ...
def evaluate(
    capsule: Any, arguments: Sequence[ArrayLike], count: int, /
) -> NDArray[np.float64]: ...

class Expression:
    def __init__(self, source: str | float, /) -> None: ...
    @property
    def arguments(self) -> list[str]: ...
    def with_definitions(self, definitions: dict[str, Expression], /) -> Expression: ...
    def evaluate(self, values: Sequence[ArrayLike], count: int, /) -> NDArray[np.float64]: ...
    def integrate(
        self,
        state: str,
        clocks: Sequence[str],
        most: float,
        values: Sequence[ArrayLike],
        count: int,
        /,
    ) -> NDArray[np.float64]: ...

def expression_functions() -> list[str]: ...

prior_scores: int

class Parameter:
    def __init__(self, name: str, priors: ArrayLike, is_renewed: bool, /) -> None: ...
    @property
    def priors(self) -> list[list[float]]: ...

class GrowthForm:
    jump: ClassVar[GrowthForm]
    step: ClassVar[GrowthForm]
    rate: ClassVar[GrowthForm]

class Growth:
    def __init__(
        self,
        form: GrowthForm,
        formulas: Sequence[Expression],
        noise_shape: float,
        life: Expression | None,
        /,
    ) -> None: ...

class ObservableKind:
    gauge: ClassVar[ObservableKind]
    detection: ClassVar[ObservableKind]
    survival: ClassVar[ObservableKind]
    action: ClassVar[ObservableKind]
    repair: ClassVar[ObservableKind]
    setting: ClassVar[ObservableKind]

class Observable:
    def __init__(
        self, kind: ObservableKind, formula: Expression | None, bias: float, /
    ) -> None: ...

class Carrier:
    def __init__(
        self, formula: Expression, pf: Sequence[float], lowest: float, highest: float, /
    ) -> None: ...

class ComponentModel:
    def __init__(
        self,
        state: Parameter,
        repaired: Sequence[Sequence[float]],
        parameters: Sequence[Parameter],
        growth: Growth,
        limit: Expression | None,
        margin: Expression | None,
        carrier: Carrier | None,
        is_failure_evident: bool,
        reported: Sequence[Expression],
        observables: Sequence[Observable],
        times: Sequence[float],
    ) -> None: ...

def assess(
    model: ComponentModel,
    records: ArrayLike,
    units: int,
    present_steps: Sequence[int],
    ranked_quantity: int,
    is_finer: bool,
    threads: int,
) -> dict[str, Any]: ...

class DriftModel:
    def __init__(
        self,
        initial: ArrayLike,
        repaired: ArrayLike,
        rate: ArrayLike,
        limit: ArrayLike,
        bias: ArrayLike,
        falls: bool,
        end: float,
        rate_lasts: float,
        noise_shape: float,
        times: Sequence[float],
    ) -> None: ...

def assess_drift(
    model: DriftModel,
    records: ArrayLike,
    units: int,
    present_steps: Sequence[int],
    is_finer: bool,
    threads: int,
) -> dict[str, Any]: ...
def weigh_drift(
    model: DriftModel,
    records: ArrayLike,
    layout: DriftModel,
    layout_records: ArrayLike,
    units: int,
    threads: int,
    /,
) -> NDArray[np.float64]: ...

class ScoreTable:
    @staticmethod
    def continuous(values: ArrayLike, reach: float, /) -> ScoreTable: ...
    @staticmethod
    def discrete(values: Sequence[float], cuts: Sequence[float], /) -> ScoreTable: ...
    def at(self, scores: ArrayLike, /) -> NDArray[np.float64]: ...

class Formula:
    def __init__(self, function: Any, arguments: Sequence[int], /) -> None: ...

class ParticleOptions:
    def __init__(
        self,
        count: int,
        groups: int,
        resampling: Resampling,
        threshold: float,
        moves: int,
        smooth: bool,
        seed: int,
        /,
    ) -> None: ...

class ParticleRun:
    log_evidence: float
    log_evidence_error: float
    log_probability: list[float]
    log_probability_error: list[float]
    log_peak: list[float]
    effective_size: list[float]
    resamplings: int
    collapses: list[tuple[int, int, float]]

_Array: TypeAlias = NDArray[np.float64]

def run_particles(
    model: Any,
    states: int,
    draws: Sequence[int],
    findings: Sequence[int],
    ordered: bool,
    options: ParticleOptions,
    threads: int,
    /,
) -> ParticleRun: ...
def estimate(
    values: ArrayLike, weights: ArrayLike, starts: ArrayLike, levels: ArrayLike, threads: int, /
) -> tuple[_Array, _Array, _Array]: ...
def filter_formulas(
    initial: Sequence[ScoreTable],
    noises: Sequence[ScoreTable],
    constants: Sequence[float],
    transitions: Sequence[Formula | None],
    likelihoods: Sequence[Formula],
    limit_state: Formula | None,
    slices: int,
    readings: Sequence[tuple[int, int, float]],
    options: ParticleOptions,
    levels: ArrayLike,
    threads: int,
    /,
) -> tuple[ParticleRun, tuple[_Array, _Array], tuple[_Array, _Array]]: ...
def sample_beliefs(
    network: DynamicNetwork,
    targets: Sequence[int],
    given: Observations,
    first: int,
    slices: int,
    options: ParticleOptions,
    threads: int,
    /,
) -> tuple[ParticleRun, _Array, _Array]: ...
def solve_diagram(
    nodes: Sequence[tuple[Sequence[int], Factor | None]],
    utilities: Sequence[tuple[Sequence[int], ArrayLike]],
    observations: Observations,
    restarts: int,
    seed: int,
    exhaustive: float,
    threads: int,
    /,
) -> tuple[list[tuple[int, list[int], Any, _Array]], float, float, int]: ...
def rank_work(
    costs: ArrayLike, outlooks: ArrayLike, sizes: ArrayLike, budget: float, /
) -> tuple[Any, _Array]: ...

class PricedPolicies:
    def totals(self) -> tuple[_Array, _Array]: ...
    def tables(self) -> tuple[_Array, Any]: ...

class Stock:
    def __init__(self, arrays: tuple[Any, ...], discount: float, /) -> None: ...
    def priced(self, prices: ArrayLike, only_prices: bool, threads: int, /) -> PricedPolicies: ...
    def follow(
        self, policies: PricedPolicies, first_failed: int, /
    ) -> tuple[list[_Array], float, float]: ...
    def simulate(
        self,
        policies: PricedPolicies,
        budgets: ArrayLike,
        first_failed: int,
        runs: int,
        seed: int,
        threads: int,
        /,
    ) -> tuple[list[_Array], float, float]: ...

#: A policy's rows, their probabilities, and the campaigns, inspections, repairs and failures.
_Followed: TypeAlias = tuple[NDArray[np.int64], _Array, _Array, _Array, _Array, _Array]

def filter_masses(
    transitions: Sequence[Transition],
    schedule: ArrayLike,
    findings: Sequence[tuple[int, ArrayLike]],
    masses: ArrayLike,
    threads: int,
    /,
) -> _Array: ...
def split_stage(
    starts: ArrayLike, columns: ArrayLike, values: ArrayLike, before: ArrayLike, after: ArrayLike, /
) -> tuple[NDArray[np.int64], NDArray[np.int64], _Array, _Array]: ...

class Outlook:
    def __init__(
        self,
        belief: ArrayLike,
        stages: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]],
        views: Sequence[ArrayLike],
        indices: Sequence[ArrayLike],
        fresh: ArrayLike,
        /,
    ) -> None: ...
    def set_views(self, outcomes: ArrayLike, views: Sequence[ArrayLike], /) -> None: ...
    def follow(self, policies: Sequence[ArrayLike], threads: int, /) -> list[_Followed]: ...
    def follow_rules(
        self, rules: Sequence[tuple[int, int, ArrayLike, ArrayLike]], threads: int, /
    ) -> list[_Followed]: ...
    def cheapest_rules(
        self,
        costs: tuple[Any, ...],
        rules: Sequence[tuple[int, int, ArrayLike, ArrayLike]],
        count: int,
        threads: int,
        /,
    ) -> list[int]: ...
    def adapt(
        self,
        costs: tuple[Any, ...],
        effort: float,
        slack: float,
        seed: int,
        poll: Callable[[], None],
        /,
    ) -> tuple[_Followed, float]: ...
    def advance(
        self, life: int, first: int, steps: int, masses: ArrayLike, threads: int, /
    ) -> tuple[_Array, _Array, _Array]: ...
    def sojourn(
        self, life: int, masses: ArrayLike, period: int, threads: int, /
    ) -> tuple[_Array, _Array, _Array]: ...
    def savings(self, costs: tuple[Any, ...], threads: int, /) -> _Array: ...
    def carry(
        self,
        life: int,
        first: int,
        steps: int,
        masses: ArrayLike,
        kept: ArrayLike,
        renewed: ArrayLike,
        threads: int,
        /,
    ) -> tuple[_Array, _Array]: ...

def simulate_durability(
    numbers: dict[str, Any],
    lists: dict[str, Any],
    stride: int,
    pictures: ArrayLike,
    threads: int,
    /,
) -> list[_Array]: ...
def bend(
    arrays: Sequence[ArrayLike],
    corner: ArrayLike,
    curvatures: ArrayLike | None,
    fast: bool,
    threads: int,
    /,
) -> _Array: ...
def propose_conditionally(
    points: ArrayLike, spreads: ArrayLike, seed: int, threads: int, /
) -> _Array: ...
