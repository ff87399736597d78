"""Turns what inference found into the records that users get."""

import html
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from wearline.errors import WearlineWarning
from wearline.inference.engine import Estimate
from wearline.io import settings as settings_io
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.simulation import Simulation

ModelType = TypeVar("ModelType")


class _Warned(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...


Found = TypeVar("Found", bound=_Warned)


@dataclass(frozen=True, eq=False)
class Fit(Generic[ModelType]):
    """What a fit returns.

    Attributes
    ----------
    model
        The model with the fitted values.
    estimates
        The ``estimate`` and ``standard_error`` of each free value; the error is infinite if the
        findings do not bound it.
    covariance
        Of the estimates, from the observed information.
    """

    model: ModelType
    estimates: pd.DataFrame
    covariance: pd.DataFrame
    log_evidence: float
    warnings: tuple[str, ...]

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p>Warning: {html.escape(warning)}</p>" for warning in self.warnings)
        return f"{self.estimates.to_html()}<p>Log evidence {self.log_evidence:.6g}</p>{warnings}"


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, WearlineWarning, stacklevel=4)


def describe(settings: Deterioration | Simulation | Mapping[str, Any]) -> Any:
    """Return settings as a result stores them."""
    if isinstance(settings, Deterioration | Simulation):
        settings = {
            attribute.name: getattr(settings, attribute.name) for attribute in fields(settings)
        }
        settings = {key: value for key, value in settings.items() if not _is_blank(value)}
    return _named(settings_io.plain(settings))


def _is_blank(value: Any) -> bool:
    return isinstance(value, str | tuple | Mapping) and not value


def _named(value: Any) -> Any:
    """Replace functions and objects by their names, so that a result can be stored."""
    if isinstance(value, Mapping):
        return {key: _named(item) for key, item in value.items()}
    if isinstance(value, str | int | float | list):
        return value
    return getattr(value, "__name__", type(value).__name__)


def fit_of(model: ModelType, found: Estimate) -> Fit[ModelType]:
    _warn(found.warnings)
    names = pd.Index(list(found.values), name="parameter")
    errors = np.sqrt(np.diag(found.covariance))
    estimates = {"estimate": list(found.values.values()), "standard_error": errors}
    covariance = pd.DataFrame(found.covariance, names, names)
    return Fit(
        model, pd.DataFrame(estimates, names), covariance, found.log_evidence, found.warnings
    )


def announced(result: Found) -> Found:
    """Issue its warnings, as from whoever called the caller."""
    _warn(result.warnings)
    return result
