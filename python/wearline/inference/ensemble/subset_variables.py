"""Maps independent standard normal points to a user's variables, for subset simulation.

Points are multiplied by the square root of the correlation matrix, if there is one. Each resulting
normal score is then turned into the variable's value at the same quantile. This is a Gaussian
copula, whose correlations are those of the scores and not of the values.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wearline.errors import InputError, unknown
from wearline.inference.ensemble.subset_levels import Function
from wearline.modeling.call import whole_number
from wearline.modeling.functions import NamedFunction
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, as_parameter, finite_number
from wearline.probability.draws import score_table


class Variables:
    """The variables of `wearline.subset_simulation`, checked, and their place in a point."""

    def __init__(self, variables: Mapping[str, Any], correlation: Any) -> None:
        if not isinstance(variables, Mapping):
            raise InputError("variables must map each name to a distribution")
        self._constants: dict[str, float] = {}
        self._places: dict[str, int | slice] = {}
        self._tables: dict[str, Any] = {}
        self.dimensions = 0
        made: dict[int, Any] = {}
        for name, given in variables.items():
            source, size = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
            if id(source) not in made:
                parameter = as_parameter(source, name)
                made[id(source)] = (
                    score_table(parameter) if isinstance(parameter, Distribution) else parameter
                )
            if isinstance(made[id(source)], float):
                self._constants[name] = made[id(source)]
                continue
            first = self.dimensions
            self.dimensions += (
                1 if size is None else whole_number(size, f"the size of {name}", 1, 10**8)
            )
            self._places[name] = first if size is None else slice(first, self.dimensions)
            self._tables[name] = made[id(source)]
        if not self.dimensions:
            raise InputError("no variable is uncertain")
        self._root = None if correlation is None else self._root_of(correlation)

    def _root_of(self, given: Any) -> Floats:
        if isinstance(given, Mapping):
            matrix = np.eye(self.dimensions)
            singles = {
                name: place for name, place in self._places.items() if isinstance(place, int)
            }
            for pair, value in given.items():
                if not isinstance(pair, tuple) or len({*pair}) != 2:
                    raise InputError(f"correlation: {pair!r} must be a pair of names")
                for name in {*pair} - singles.keys():
                    raise InputError(f"correlation: {unknown('single variable', name, singles)}")
                places = [singles[name] for name in pair]
                matrix[places, places[::-1]] = finite_number(value, f"the correlation of {pair}")
        else:
            matrix = np.asarray(given, dtype=float)
        if matrix.shape != (self.dimensions,) * 2 or not (
            np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        ):
            raise InputError(
                f"correlation must be symmetric, {self.dimensions} by {self.dimensions}, with ones "
                f"on its diagonal"
            )
        variances, axes = np.linalg.eigh(matrix)
        if variances[0] < -1e-9:
            raise InputError("these correlations cannot occur together")
        return np.asarray(axes * np.sqrt(variances.clip(0)) @ axes.T)

    def values(self, points: Floats, names: Any = None) -> dict[str, Any]:
        scores = points if self._root is None else points @ self._root
        return self._constants | {
            name: self._tables[name].at(scores[:, place]).reshape(scores[:, place].shape)
            for name, place in self._places.items()
            if names is None or name in names
        }

    def bound(self, function: Callable[..., Any], role: str, worst: float) -> Function:
        """Return `function` as one of standard normal points, which refuses NaN and `worst`."""
        named = NamedFunction(function, role, [*self._constants, *self._places])

        def call(points: Floats) -> Floats:
            values = self.values(points, named.names)
            with np.errstate(all="ignore"):
                given = named(values)
            if given is None or np.shape(given) not in ((), (len(points),)):
                raise InputError(
                    f"{role} must return a value for each of the {len(points)} samples"
                )
            found = np.broadcast_to(np.asarray(given, dtype=float), len(points))
            for row in np.flatnonzero(np.isnan(found) | (found == worst))[:1]:
                shown = [
                    f"{name} = {column[row]:.6g}"
                    for name, column in values.items()
                    if np.ndim(column) == 1
                ]
                raise InputError(f"{role} is {found[row]} at {', '.join(shown[:12]) or 'a sample'}")
            return found

        return call
