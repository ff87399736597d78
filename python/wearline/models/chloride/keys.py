"""The tables of a chloride model's file. Lengths are in mm, and chloride in % of cement mass."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainValidator, StrictBool

from wearline.errors import InputError
from wearline.models.schema import (
    NotNegative,
    NotNegativeParameter,
    Number,
    Positive,
    PositiveParameter,
    Table,
)
from wearline.probability.lattice import lattice_size


def _humidity(value: float) -> float:
    if not 0.01 <= value < 1:
        raise InputError(f"the value is {value:g}, but humidity is a share, from 0.01 to below 1")
    return value


Humidity = Annotated[Number, AfterValidator(_humidity)]
Bins = Annotated[int, Field(strict=True, ge=2, le=200)]


class Parameters(Table):
    """The table ``[parameters]``, in the order in which the samples pair them."""

    surface_chloride: NotNegativeParameter
    critical_chloride: PositiveParameter
    diffusivity: PositiveParameter
    cover: PositiveParameter
    warming: NotNegativeParameter = 0.0
    resistance: NotNegativeParameter = 2500.0


class Section(Table):
    """A rectangle that is exposed on all faces. In one dimension only its width counts."""

    width: Positive
    height: Positive
    bar_diameter: Positive = 12.0


class Concrete(Table):
    """The table ``[concrete]``."""

    cement: Positive = 400.0
    water_ratio: Annotated[Number, Field(ge=0.2, le=1)] = 0.5
    layers_factor: Positive = 1.1
    volume_factor: Positive = 0.9
    density: Positive = 2240.0
    heat_capacity: Positive = 900.0
    conductivity: Positive = 1.6
    reference_temperature: Positive = 293.15
    drying: NotNegative = 3e-10
    wetting: NotNegative = 15e-10
    moisture_activation: NotNegative = 2700.0
    least_moisture_share: NotNegative = 0.05
    critical_humidity: Humidity = 0.75
    humidity_exponent: Positive = 11.0
    chloride_activation: NotNegative = 4800.0
    reference_age: Positive = 28.0
    ageing_exponent: NotNegative = 0.2
    reference_humidity: Humidity = 0.75
    binding: NotNegative = 0.1185
    binding_saturation: NotNegative = 0.09
    first_age: NotNegative = 28.0
    initial_humidity: Humidity | None = None
    initial_chloride: NotNegative = 0.0


class Cycles(Table):
    """Eqs. 2 and 3: `seasonal` is a1, a2, b1, b2, w1, and `daily` a01, a11, b11, a21, b21, w11."""

    seasonal: tuple[Number, Number, Number, Number, Number] = (0, 0, 0, 0, 0)
    daily: tuple[Number, Number, Number, Number, Number, Number] = (0, 0, 0, 0, 0, 0)
    noise: NotNegative = 0.0


class Temperature(Cycles):
    """In °C. The defaults are those of the paper's site on the Yellow Sea."""

    mean: Annotated[Number, Field(ge=-40, le=60)] = 12.78
    seasonal: tuple[Number, Number, Number, Number, Number] = (-12.02, 1.35, 2.27, -5.39, 6.33)
    daily: tuple[Number, Number, Number, Number, Number, Number] = (
        0.1326,
        2.111,
        1.012,
        2.188,
        0.3616,
        0.2333,
    )


class Moisture(Cycles):
    """A share, but `daily` is in percentage points."""

    mean: Humidity = 0.76
    seasonal: tuple[Number, Number, Number, Number, Number] = (0.13, -0.03, 5.43, -0.29, 6.84)
    daily: tuple[Number, Number, Number, Number, Number, Number] = (
        -0.0942,
        5.866,
        -8.576,
        6.334,
        -2.548,
        0.5206,
    )


class Salt(Cycles):
    """Added to the surface chloride."""

    seasonal: tuple[Number, Number, Number, Number, Number] = (0.052, 0, -0.056, 0, 6.283185307)


class Climate(Table):
    """The table ``[climate]``. `weather` names a file that takes the place of the cycles."""

    model: Literal["varying", "constant"] = "varying"
    daily: Literal["averaged", "stepped", "ignored"] = "averaged"
    first_year: Annotated[Number, Field(ge=1970)] = 2010.0
    phase: Number = 149.0
    temperature: Temperature = Temperature()
    humidity: Moisture = Moisture()
    chloride: Salt = Salt()
    weather: str | None = None


class Transport(Table):
    """`cell` is the size at the surface, and `step` the longest, in days."""

    dimensions: Literal[1, 2] = 2
    cell: Positive = 1.0
    step: Positive | None = None


class Corrosion(Table):
    """The table ``[corrosion]``. Times are in years."""

    error_sd: Annotated[NotNegative, Field(le=2)] = 0.3312
    error_period: Positive = 1.0
    least_time: Positive = 1 / 12
    crack_spacing: Positive = 150.0
    feedback: StrictBool = True


class Sampling(Table):
    """`cache` is a folder, or whether to use the user's own."""

    count: Annotated[int, PlainValidator(lattice_size)] = 610
    weighted: StrictBool = True
    cache: StrictBool | str = True


class Network(Table):
    """The table ``[network]``. The preset is six even bins, and tables pooled over time."""

    preset: Literal["paper"] | None = None
    bins: Bins | None = None
    pooled: StrictBool | None = None


class Inspection(Table):
    """The error of a reading whose row gives none."""

    bar_chloride_sd: NotNegative | None = None
    corrosion_rate_sd: NotNegative | None = None
    radius_loss_sd: NotNegative | None = None
    crack_width_sd: NotNegative | None = None


class Failure(Table):
    """The member has failed once corrosion starts, or else once its crack is wider than this."""

    initiation: StrictBool = False
    crack_width: NotNegative = 0.0
