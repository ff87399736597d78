"""Exact inference on a Bayesian or Markov network, by variable elimination in the core.

This module turns named variables and evidence into the core's arrays, and names its answers. A
batch of cases shares one order of elimination, and a `Plan` keeps that order for later cases. If
evidence is impossible, findings are dropped one at a time to find a small set that contradicts
itself, which the error then names.
"""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from wearline import _core
from wearline.errors import ImpossibleFindingsError, InputError, TooLargeError
from wearline.inference.networks.evidence import Columns, Variables, is_frame, items_of
from wearline.inference.networks.factors import axes_of, factor_of
from wearline.inference.networks.learning import Table, Training
from wearline.inference.networks.nodes import Node
from wearline.inference.networks.records import Beliefs, Explanation, Joint, beliefs_of
from wearline.inference.networks.structure import Directed, Undirected
from wearline.modeling.call import thread_count
from wearline.probability.arrays import Floats, Integers, frozen

if TYPE_CHECKING:
    import pandas as pd

Case: TypeAlias = Mapping[str, Any]
Evidence: TypeAlias = "Case | Sequence[Case] | pd.DataFrame | None"
Names: TypeAlias = str | Iterable[str]

#: The operations that may go into narrowing down which findings contradict each other.
_DIAGNOSIS = 3e8


class StaticInference:
    """The queries that Bayesian and Markov networks share.

    Evidence maps variables to any of: a state; a set of states; a run of them, ``"light..heavy"``;
    a likelihood for each state, as a list or a mapping; None. A node with edges or with numbers as
    states also takes a number, a range such as ``"<0.1"``, or a `Reading`. A list of such
    mappings, or a DataFrame with a row for each case, is a batch: it is planned once, and results
    gain a first axis.
    """

    def _compile(self, structure: Directed | Undirected) -> None:
        if isinstance(structure, Undirected):
            self._variables = Variables(structure.states, {})
            factors = [
                factor_of(axes_of(self._variables, potential.variables), potential.table)
                for potential in structure.potentials
            ]
            self._core = _core.Network.markov(self._variables.counts.tolist(), factors)
        else:
            nodes = [node for node in structure.nodes.values() if isinstance(node, Node)]
            self._variables = Variables(structure.states, {node.name: node.edges for node in nodes})
            self._core = _core.Network.bayesian(
                [
                    factor_of(axes_of(self._variables, [*node.parents, node.name]), node.table)
                    for node in nodes
                ]
            )
        self._normalised = isinstance(structure, Directed)

    def query(
        self, evidence: Evidence = None, targets: Names | None = None, *, threads: int | None = None
    ) -> Beliefs:
        """Find the marginals of `targets`, by default all variables, and the log evidence."""
        names = self._variables.select(targets)
        columns = self._columns(evidence)
        found = self._core.eliminate(
            self._variables.numbered(names), False, columns.observations(), thread_count(threads)
        )
        return beliefs_of(self._variables.states, names, *self._checked(evidence, columns, *found))

    def joint(
        self, variables: Names, evidence: Evidence = None, *, threads: int | None = None
    ) -> Joint:
        """Find the joint distribution of `variables`."""
        given = [variables] if isinstance(variables, str) else list(variables)
        names = self._variables.select(given)
        if not 0 < len(names) == len(given):
            raise InputError("a joint query needs at least one variable, and each only once")
        columns = self._columns(evidence)
        found = self._core.eliminate(
            self._variables.numbered(names), True, columns.observations(), thread_count(threads)
        )
        values, log = self._checked(evidence, columns, *found)
        states = {name: self._variables.states[name] for name in names}
        shape = (*values.shape[:-1], *map(len, states.values()))
        return Joint(states, frozen(values.reshape(shape)), log)

    def log_evidence(self, evidence: Evidence = None, *, threads: int | None = None) -> Any:
        """Return the log probability of the evidence: minus infinity if it cannot occur."""
        logs = self._logs(self._columns(evidence), threads)
        return logs if _is_batch(evidence) else float(logs[0])

    def explain(self, evidence: Evidence = None, *, threads: int | None = None) -> Any:
        """Find the most probable state of all variables: an `Explanation` for each case."""
        columns = self._columns(evidence)
        states, logs = self._core.explain(columns.observations(), thread_count(threads))
        self._require_possible(columns, logs, _is_batch(evidence))
        logs = logs - self._log_total
        shares = np.minimum(np.exp(logs - self._logs(columns, threads)), 1)
        names = self._variables.states
        found = [
            Explanation(
                {name: names[name][state] for name, state in zip(names, row, strict=True)}, *figures
            )
            for row, *figures in zip(
                states.reshape(-1, len(names)).tolist(), logs.tolist(), shares.tolist(), strict=True
            )
        ]
        return found if _is_batch(evidence) else found[0]

    def sample(
        self, count: int, evidence: Case | None = None, *, seed: int = 0, threads: int | None = None
    ) -> "pd.DataFrame":
        """Draw independent joint states, exactly, given the evidence; a row for each."""
        return frame_of(self._variables.states, self._draw(count, evidence, seed, threads))

    def plan(
        self, targets: Names | None = None, *, observed: Names = (), observable: Names = ()
    ) -> "Plan":
        """Plan a query once, for evidence that comes later.

        Parameters
        ----------
        targets
            By default all variables.
        observed
            Variables whose state every case will give. These make a plan smaller.
        observable
            Variables on which a case may give any evidence, or none.
        """
        select = self._variables.select
        return Plan(self, select(targets), select(observed), select(observable))

    @property
    def states(self) -> Mapping[str, Sequence[str]]:
        """The names of each variable's states."""
        return MappingProxyType(self._variables.states)

    def _training(
        self, nodes: Iterable[Node], cases: Evidence, fixed: Names, threads: int | None
    ) -> Training:
        columns = self._columns(cases)
        observations = columns.observations()

        def expect(factors: Sequence[_core.Factor]) -> tuple[Sequence[Floats], float]:
            network = _core.Network.bayesian(factors)
            counts, logs = network.expected_counts(observations, thread_count(threads))
            self._require_possible(columns, logs, True)
            return counts, float(logs.sum())

        tables = [
            Table(
                node,
                axes_of(self._variables, [*node.parents, node.name]),
                {parent: self.states[parent] for parent in node.parents},
                repr(node.name),
            )
            for node in nodes
        ]
        return Training(tables, expect, columns.observed(), self._variables.select(fixed))

    def _draw(self, count: int, evidence: Case | None, seed: int, threads: int | None) -> Integers:
        if not 0 <= operator.index(count) < 2**60 or not 0 <= operator.index(seed) < 2**64:
            raise InputError("count and seed must be whole numbers from 0, and below 10^18")
        if _is_batch(evidence):
            raise InputError("samples are drawn for one case of evidence at a time")
        columns = self._columns(evidence)
        states, logs = self._core.sample(columns.observations(), count, seed, thread_count(threads))
        self._require_possible(columns, logs, False)
        return states.reshape(count, len(self._variables.states))

    @cached_property
    def _log_total(self) -> float:
        if self._normalised:
            return 0.0
        nothing = Columns(self._variables, 1).observations()
        log = float(self._core.eliminate([], False, nothing, 0)[1][0])
        if log == -math.inf:
            raise InputError("the potentials multiply to zero in every joint state")
        return log

    def _logs(self, columns: Columns, threads: int | None) -> Floats:
        logs = self._core.eliminate([], False, columns.observations(), thread_count(threads))[1]
        return logs - self._log_total

    def _columns(self, evidence: Any) -> Columns:
        if is_frame(evidence):
            columns = Columns(self._variables, len(evidence))
            for name, series in items_of(evidence):
                columns.add_series(name, 0, series)
            return columns
        cases = evidence if _is_batch(evidence) else [evidence]
        columns = Columns(self._variables, len(cases))
        for row, case in enumerate(cases):
            try:
                for name, value in items_of(case):
                    columns.add(name, row, value)
            except InputError as error:
                raise InputError(f"case {row}: {error}" if cases is evidence else error) from None
        return columns

    def _checked(
        self, evidence: Evidence, columns: Columns, values: Floats, logs: Floats
    ) -> tuple[Floats, Any]:
        self._require_possible(columns, logs, _is_batch(evidence))
        # With nothing observed the log is 0, which the sum would give only to rounding.
        logs = logs - self._log_total if columns.states or columns.likelihoods else logs * 0 + 0.0
        return (values, frozen(logs)) if _is_batch(evidence) else (values[0], float(logs[0]))

    def _require_possible(self, columns: Columns, logs: Floats, batch: bool) -> None:
        rows = np.flatnonzero(logs == -math.inf).tolist()
        if rows and self._log_total > -math.inf:
            names = self._contradiction(columns, rows[0])
            where = f" in case {rows[0]}" if batch else ""
            others = f" (and in {len(rows) - 1} more)" if len(rows) > 1 else ""
            raise ImpossibleFindingsError(
                f"the evidence is impossible{where}{others}: {columns.describe(rows[0], names)} "
                f"cannot occur" + (" together" if len(names) > 1 else "")
            )

    def _contradiction(self, columns: Columns, row: int) -> list[str]:
        """Drop, one at a time, the findings without which the rest is impossible too."""
        names = columns.names(row)
        work = 0.0
        for name in tuple(names):
            rest = [other for other in names if other != name]
            single = columns.single(row, rest)
            hard = [other for other in rest if other not in single.likelihoods]
            try:
                plan = Plan(self, [], hard, list(single.likelihoods), cases=1)
            except TooLargeError:
                break
            work += plan.operations + 5e3 * len(self._variables.states)
            if work > _DIAGNOSIS:
                break
            if plan._core.run(single.observations(), 0)[1][0] == -math.inf:
                names = rest
        return names


class Plan:
    """A query whose order, loops and memory are worked out. `Network.plan` makes one."""

    def __init__(
        self,
        network: StaticInference,
        targets: Sequence[str],
        observed: Sequence[str],
        observable: Sequence[str],
        cases: int = 100,
    ) -> None:
        self._network, self._targets = network, targets
        self._observable = frozenset(observable)
        self._observed = [name for name in observed if name not in self._observable]
        known = dict.fromkeys(network.states, _core.Known.nothing)
        known.update(dict.fromkeys(self._observed, _core.Known.state))
        known.update(dict.fromkeys(observable, _core.Known.anything))
        self._core = network._core.plan(
            network._variables.numbered(targets), list(known.values()), cases
        )

    @property
    def operations(self) -> float:
        """About the number of multiplications for one case."""
        return self._core.operations

    @property
    def bytes(self) -> float:
        """The peak memory for one case."""
        return self._core.bytes

    def run(self, evidence: Evidence = None, *, threads: int | None = None) -> Beliefs:
        """Answer one case or a batch, as `Network.query` does."""
        network = self._network
        columns = network._columns(evidence)
        observations = columns.observations()
        given = columns.observed()
        for name in given - self._observable - {*self._observed}:
            raise InputError(f"the plan does not take evidence on {name!r}; make it observable")
        for name in self._observed if columns.rows else ():
            if name not in given or name in columns.likelihoods or columns.states[name].min() < 0:
                raise InputError(f"the plan needs the state of {name!r} in every case")
        found = self._core.run(observations, thread_count(threads))
        return beliefs_of(
            network.states, self._targets, *network._checked(evidence, columns, *found)
        )


def frame_of(states: Mapping[str, Sequence[str]], indices: Integers) -> "pd.DataFrame":
    """Name the states of a table of indices, which has a column for each variable."""
    import pandas as pd

    return pd.DataFrame(
        {
            name: pd.Categorical.from_codes(column, pd.Index(states[name]))
            for name, column in zip(states, indices.T, strict=True)
        }
    )


def _is_batch(evidence: Any) -> bool:
    return isinstance(evidence, list | tuple) or is_frame(evidence)
