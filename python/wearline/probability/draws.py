"""Tabulates a distribution against the standard normal score, so that the core can draw from it."""

import numpy as np

from wearline import _core
from wearline.probability.coupling import score_bounds
from wearline.probability.distributions import REACH, Distribution, Parameter

#: A lognormal value with a cov of 1 is then interpolated to 1e-6 of itself.
_SCORES = np.linspace(-REACH, REACH, 4097)


def score_table(parameter: Parameter) -> _core.ScoreTable:
    if not isinstance(parameter, Distribution):
        return _core.ScoreTable.discrete([parameter], [])
    if parameter.is_discrete:
        values, weights = parameter.atoms
        return _core.ScoreTable.discrete(values.tolist(), score_bounds(weights)[1:-1].tolist())
    return _core.ScoreTable.continuous(parameter.at_score(_SCORES), REACH)
