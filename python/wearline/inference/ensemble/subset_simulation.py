"""Subset simulation and BUS for a user's own limit state and likelihood.

`subset_simulation` estimates a small probability of failure as a product of larger conditional
ones. `bus` treats Bayesian updating as such a rare event, which gives posterior samples and the
evidence, and can go on from those samples to the probability of failure. Both check their arguments
and word the warnings here; `subset_levels` explains the sampler.
"""

import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from wearline.errors import ImpossibleFindingsError, InputError, WearlineWarning
from wearline.inference.ensemble.subset_levels import Population
from wearline.inference.ensemble.subset_variables import Variables
from wearline.modeling.call import checked_seed, thread_count, whole_number
from wearline.probability.arrays import Floats

#: The search for failure ends at this probability.
LEAST = 1e-20
#: A relative error above this is itself unreliable.
_ROUGH = 0.7


@dataclass(frozen=True, eq=False)
class Failure:
    """What `subset_simulation` returns.

    Attributes
    ----------
    probability, error, beta
        With its standard error, and the reliability index. If no failure was found the probability
        is 0, and the error is about the most that it could be.
    samples
        By name, the variables' values in samples that fail.
    evaluations
        Of all functions, each sample counting once.
    """

    probability: float
    error: float
    beta: float
    samples: Mapping[str, Floats]
    evaluations: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Updated:
    """What `bus` returns.

    Attributes
    ----------
    samples
        By name, values from the posterior. They weigh alike, but are not independent.
    log_evidence, log_evidence_error
        The log of the mean likelihood, and its standard error.
    failure
        Given the findings, if there is a limit state.
    """

    samples: Mapping[str, Floats]
    log_evidence: float
    log_evidence_error: float
    failure: Failure | None
    evaluations: int
    warnings: tuple[str, ...]


def _population(
    variables: Variables, samples: int, level: float, moves: int, seed: int, threads: int | None
) -> Population:
    if not isinstance(level, numbers.Real) or not 0.01 <= float(level) <= 0.5:
        raise InputError(f"level is {level!r}, but must be from 0.01 to 0.5")
    return Population(
        variables.dimensions,
        whole_number(samples, "samples", math.ceil(10 / level), 10**9),
        level,
        whole_number(moves, "moves", 1, 10**4),
        checked_seed(seed),
        thread_count(threads),
    )


def _failure(population: Population, variables: Variables, function: Callable[..., Any]) -> Failure:
    product, failed = population.fail(variables.bound(function, "the limit state", math.nan), LEAST)
    probability, notes = math.exp(product.log), []
    error = probability * product.error
    if failed is None:
        failed = np.zeros(len(population.points), dtype=bool)
        probability, error = 0.0, 3 * probability / len(failed)
        notes.append(
            f"No failure was found, so its probability is only known to be under about "
            f"{error:.1g}. The limit state may never reach 0, or be flat where it is least"
        )
    elif probability == 1:
        notes.append("Every sample fails; failure is where the limit state is not above 0")
    elif product.error > _ROUGH:
        notes.append("The probability and its error are both rough; take more samples")
    samples = variables.values(population.points[failed])
    beta = float(-special.ndtri(probability))
    return Failure(probability, error, beta, samples, population.evaluations, tuple(notes))


def _warn(messages: tuple[str, ...]) -> None:
    for message in messages:
        warnings.warn(message, WearlineWarning, stacklevel=3)


def subset_simulation(
    limit_state: Callable[..., Any],
    variables: Mapping[str, Any],
    *,
    correlation: Any = None,
    samples: int = 10_000,
    level: float = 0.1,
    moves: int = 1,
    seed: int = 0,
    threads: int | None = None,
) -> Failure:
    """Find the probability that `limit_state` is not above 0, however small.

    Parameters
    ----------
    limit_state
        A NumPy or `Compiled` function of the variables that it names, each with a row a sample.
    variables
        By name: a number, a ``scipy.stats`` distribution, or ``(distribution, size)`` for so many
        of one, which come as columns.
    correlation
        That of the normal scores: by pair of names, or a matrix over all uncertain values in order.
    samples, level
        How many there are at each level, and the share of them that seeds the next.
    moves
        The steps of a chain from one sample to the next.
    """
    space = Variables(variables, correlation)
    found = _failure(_population(space, samples, level, moves, seed, threads), space, limit_state)
    _warn(found.warnings)
    return found


def bus(
    log_likelihood: Callable[..., Any],
    variables: Mapping[str, Any],
    *,
    limit_state: Callable[..., Any] | None = None,
    correlation: Any = None,
    samples: int = 10_000,
    level: float = 0.1,
    moves: int = 3,
    seed: int = 0,
    threads: int | None = None,
) -> Updated:
    """Update the variables with findings, by Bayesian updating with structural reliability methods.

    The largest likelihood is found on the way. The arguments are as for `subset_simulation`.
    """
    space = Variables(variables, correlation)
    population = _population(space, samples, level, moves, seed, threads)
    evidence = population.update(space.bound(log_likelihood, "the log likelihood", math.inf))
    if evidence is None:
        raise ImpossibleFindingsError(f"the likelihood is 0 in all {samples} samples of the prior")
    posterior = space.values(population.points)
    failure = None if limit_state is None else _failure(population, space, limit_state)
    notes = failure.warnings if failure else ()
    if evidence.error > _ROUGH:
        notes += ("The evidence and the posterior are rough; take more samples or moves",)
    _warn(notes)
    return Updated(posterior, evidence.log, evidence.error, failure, population.evaluations, notes)
