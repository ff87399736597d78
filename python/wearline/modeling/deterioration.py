"""The generic deterioration model of Luque and Straub, section 2, as a user states it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from wearline.modeling.observations import Observation


@dataclass(frozen=True, kw_only=True, eq=False)
class Deterioration:
    """A state that grows step by step, under fixed and time-variant parameters, until it fails.

    Functions are given the variables that they name, as NumPy arrays that broadcast together.
    A parameter is a number or a ``scipy.stats`` distribution.

    Parameters
    ----------
    state
        The name of the amount of deterioration.
    initial
        The state at time 0.
    growth
        The state after one step. Besides variables it may ask for ``dt``, the step's length;
        ``time``, its start; ``age``, the time from the last repair or `Action` to its start; and
        ``past_ages``, the age at each `Action` since the last repair. Without ``dt``, part of a
        step gives that part of the growth.
    limit
        The component fails, for good, when the state reaches this: a parameter, or a function of
        fixed parameters. With none, `bounds` is needed.
    life
        Optional: the time that growth without noise takes from the state to the limit, as a
        function of the state and fixed parameters. It only saves time.
    evident_failure
        Whether reaching the limit would be seen at any reading, as a through crack is. A reading
        below the limit then rules failure out. Otherwise the state grows on, and is read as it is.
    end, step
        The horizon, and the length of a step.
    fixed
        Parameters that never change.
    variant
        Parameters that are drawn anew each step. One given as a function from ``dt`` to a
        distribution is the mean rate of a process with independent increments. That function may
        also ask for those times and certain parameters.
    correlation
        For time-variant parameters, that of their normal scores from one step to the next.
    lasts
        For time-variant parameters, the mean time for which one holds its value. It is drawn anew
        at random times, and not in each step.
    observations
        `Gauge`, `Detection`, `Likelihood`, `Action` or `Setting`, by the name of the quantity.
        ``failed``, ``repair`` and a gauge of each uncertain or derived variable are always there.
    repaired
        The state after a repair; by default a new draw of `initial`.
    derived
        By name, functions of the state, fixed parameters and the derived quantities before them.
    margin
        Such a function too. The component is failed while it is not above 0.
    reported
        The derived quantities and fixed parameters to report beside the state, with their units.
        By default all derived ones.
    sensitivity
        The derived quantities whose first-order sensitivity indices are wanted.
    renewed
        The fixed parameters that a repair draws anew.
    implied
        From the table of all findings to that of the `Setting` rows that follow from them, with
        the column ``known``: the time of the finding that implies each.
    grid
        Cells of the state and nodes of parameters, by name: a count, or the edges between cells.
        Others are chosen and refined.
    spacing
        ``log`` suits a state that grows in proportion to its size.
    bounds
        The range of the state's grid; by default from the least initial state to the limit.
    title, time_unit, state_unit, failure
        Labels for plots and the report.
    """

    state: str
    initial: Any
    growth: Callable[..., Any]
    limit: Any = None
    life: Callable[..., Any] | None = None
    evident_failure: bool = False
    end: float
    step: float = 1.0
    fixed: Mapping[str, Any] = field(default_factory=dict)
    variant: Mapping[str, Any] = field(default_factory=dict)
    correlation: Mapping[str, float] = field(default_factory=dict)
    lasts: Mapping[str, float] = field(default_factory=dict)
    observations: Mapping[str, Observation] = field(default_factory=dict)
    repaired: Any = None
    derived: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    margin: Callable[..., Any] | None = None
    reported: Mapping[str, str] | None = None
    sensitivity: Sequence[str] = ()
    renewed: Sequence[str] = ()
    implied: Callable[..., Any] | None = None
    grid: Mapping[str, Any] = field(default_factory=dict)
    spacing: Literal["linear", "log"] = "linear"
    bounds: tuple[float, float] | None = None
    title: str = ""
    time_unit: str = "year"
    state_unit: str = ""
    failure: str = ""
