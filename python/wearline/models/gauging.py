"""What the models of plates and walls share: thickness gauges, and the thickness as built."""

from collections.abc import Callable
from typing import Annotated, Any

import pandas as pd
import scipy
from pydantic import PlainValidator

from wearline.errors import InputError
from wearline.modeling.observations import Gauge
from wearline.models.schema import (
    AnyParameter,
    NotNegative,
    Share,
    SystemSettings,
    Table,
    read_parameter,
)
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, Parameter, moments


def _continuous(given: object) -> Parameter:
    parameter = read_parameter(given)
    if not isinstance(parameter, Distribution) or parameter.is_discrete:
        raise InputError("the value must be a continuous distribution")
    return parameter


def _biased_wastage(wastage: Floats, wastage_bias: Floats) -> Floats:
    return wastage + wastage_bias


def _biased_thickness(thickness: Floats, thickness_bias: Floats) -> Floats:
    return thickness + thickness_bias


_BIASED: dict[str, Callable[..., Floats]] = {
    "wastage": _biased_wastage,
    "thickness": _biased_thickness,
}


class Gauging(Table):
    """The table ``[inspection]``. A bias is added to what the gauge reads."""

    thickness_sd: NotNegative | None = None
    thickness_bias: AnyParameter = 0.0
    wrong_share: Share = 0.0
    wrong_values: Annotated[Parameter, PlainValidator(_continuous)] | None = None

    def gauge(
        self, name: str, typical: float, fixed: dict[str, Any], derived: dict[str, Any]
    ) -> Gauge:
        """An uncertain bias adds a parameter to `fixed`, and what the gauge reads to `derived`.

        By default, wrong readings are Cauchy with the `typical` length as centre and scale.
        """
        wrong = self.wrong_values
        if wrong is None and self.wrong_share:
            wrong = scipy.stats.cauchy(typical, typical)
        read, bias = name, getattr(self, f"{name}_bias")
        if isinstance(bias, Distribution):
            read, fixed[f"{name}_bias"], bias = f"gauged_{name}", bias, 0.0
            derived[read] = _BIASED[name]
        sd = getattr(self, f"{name}_sd")
        return Gauge(sd, read, bias=bias, wrong_share=self.wrong_share, wrong_values=wrong)


def as_built(usual: Parameter, system: SystemSettings | None, rows: pd.DataFrame) -> Floats:
    """The thickness of a system's component counts first, and then that of the asset."""
    changes = system.parameters if system else {}
    of_components = {
        name: moments(read_parameter(given["thickness"]))[0]
        for name, given in changes.items()
        if "thickness" in given
    }
    walls = rows["component"].map(of_components).astype(float)
    for key in {"thickness", "thickness.mean"} & {*rows.columns}:
        walls = walls.fillna(rows[key])
    return walls.fillna(moments(usual)[0]).to_numpy()
