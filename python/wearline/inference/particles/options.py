"""The settings of a particle filter, and the wording of what it reports."""

import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias, get_args

from wearline import _core
from wearline.errors import (
    ImpossibleFindingsError,
    InputError,
    SamplingError,
    unknown,
)
from wearline.modeling.call import checked_seed, whole_number

Method: TypeAlias = Literal["exact", "grid", "particles"]
Scheme: TypeAlias = Literal["systematic", "stratified", "multinomial", "residual"]

_SCHEMES = ("systematic", "stratified", "multinomial", "residual")
_COLLAPSES = (
    "The sample collapsed on a finding, to an effective {size:.0f} particles",
    "The fixed parameters collapsed, to an effective {size:.0f} distinct values",
    "The smoothed paths collapsed, to an effective {size:.0f} distinct ones up to there",
)


def scheme_of(name: Any) -> _core.Resampling:
    if name not in _SCHEMES:
        raise InputError(unknown("resampling scheme", name, _SCHEMES))
    scheme: _core.Resampling = getattr(_core.Resampling, name)
    return scheme


@dataclass(frozen=True)
class Particles:
    """How a particle filter runs. Where these are taken, a plain number stands for the count.

    Parameters
    ----------
    count
        Errors fall with its square root.
    resampling
        ``systematic``, ``stratified``, ``multinomial`` or ``residual``.
    threshold
        It resamples when the effective sample size falls below this share of the count.
    moves
        The most Metropolis-Hastings sweeps of each kind that renew fixed parameters after a
        resampling. With 0 it is the plain bootstrap filter.
    groups
        The particles form so many filters, whose spread gives the errors.
    """

    count: int = 10_000
    _: KW_ONLY
    resampling: Scheme = "systematic"
    threshold: float = 0.5
    moves: int = 6
    groups: int = 10

    def __post_init__(self) -> None:
        whole_number(self.count, "the count of particles", 40, 2**32 - 1)
        whole_number(self.moves, "moves", 0, 10_000)
        whole_number(self.groups, "groups", 2, 10_000)
        scheme_of(self.resampling)
        if not isinstance(self.threshold, numbers.Real) or not 0 <= float(self.threshold) <= 1:
            raise InputError(f"threshold is {self.threshold!r}, but must be from 0 to 1")


def as_particles(given: "Particles | int | None") -> Particles:
    if given is None:
        return Particles()
    return given if isinstance(given, Particles) else Particles(given)


def chosen(method: Any, particles: "Particles | int | None") -> Particles | None:
    """Return the settings if `method` samples, and None if it is exact."""
    if method not in get_args(Method):
        raise InputError(unknown("method", method, get_args(Method)))
    if method != "particles" and particles is not None:
        raise InputError(f'particles is given, but the method is {method}; add method="particles"')
    return as_particles(particles) if method == "particles" else None


def core_options(particles: Particles, smooth: bool, seed: int) -> _core.ParticleOptions:
    return _core.ParticleOptions(
        particles.count,
        particles.groups,
        scheme_of(particles.resampling),
        particles.threshold,
        particles.moves,
        smooth,
        checked_seed(seed),
    )


def collapses(run: _core.ParticleRun, where: Callable[[int], str]) -> list[str]:
    """Word the first collapse of each kind; `where` names a slice."""
    found: dict[int, list[tuple[int, float]]] = {}
    for kind, index, size in run.collapses:
        found.setdefault(kind, []).append((index, size))
    return [
        f"{_COLLAPSES[kind].format(size=events[0][1])}, at {where(events[0][0])}"
        + (f" and {len(events) - 1} later" if len(events) > 1 else "")
        + ". Neither the results nor their errors can be trusted; raise the count of particles"
        for kind, events in found.items()
    ]


def reworded(error: SamplingError, where: str, finding: Callable[[int], str]) -> InputError:
    """`where` names the error's slice, and `finding` words one by its number."""
    if error.cause == error.STATE:
        return InputError(f"at {where} the model gave a particle a state that is NaN or infinite")
    if error.cause == error.LIKELIHOOD:
        return InputError(f"{finding(error.finding)}: the likelihood is NaN or infinite at {where}")
    return ImpossibleFindingsError(
        f"{finding(error.finding)}: all weights are zero at {where}, since no particle can produce "
        f"this. Check it; if it is only rare, raise the count of particles"
    )
