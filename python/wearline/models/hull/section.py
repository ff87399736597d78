"""A midship section of stiffened plates, and its ultimate bending moment by Smith's method.

The section is divided into elements, each a stiffener with its plating. At a given curvature, each
element's stress follows from its strain, allowing for yield and buckling, and the neutral axis lies
where the axial forces sum to zero. The capacity is the largest moment over all curvatures. The core
computes that; this module checks the table of elements and converts units.
"""

from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wearline import _core
from wearline.errors import InputError, listing, unknown
from wearline.modeling.call import thread_count
from wearline.models.records import Column
from wearline.probability.arrays import Floats

Bending = Literal["hogging", "sagging"]
PARTS = ("plate", "web", "flange")
_SIZES = ("spacing", "span", "plate_thickness", "web_height", "web_thickness")
_FLANGE = ("flange_width", "flange_thickness")
NUMBERS = ("y", "z", *_SIZES, *_FLANGE)
COLUMNS = {
    **dict.fromkeys(("name", "cell", "plate_group", "stiffener_group", "corner"), Column("word")),
    **{name: Column("number", "m" if name in ("y", "z") else "mm") for name in NUMBERS},
}
_ANSWERS = {"": 0, "no": 0, "false": 0, "0": 0, "yes": 1, "true": 1, "1": 1}


class HullSection:
    """The whole section, both sides, as a table with a row for each stiffener and its plating.

    Parameters
    ----------
    elements
        The columns ``name``; ``y`` and ``z``, across and up, in m; and in mm ``spacing``, ``span``,
        ``plate_thickness``, ``web_height``, ``web_thickness`` and, but for a flat bar,
        ``flange_width`` and ``flange_thickness``. ``corner`` is ``yes`` where it cannot buckle.
    source
        What errors call the table.
    """

    def __init__(self, elements: pd.DataFrame, *, source: str = "the section") -> None:
        table = pd.DataFrame(elements).copy()
        if missing := [column for column in ("name", "y", "z", *_SIZES) if column not in table]:
            raise InputError(f"{source}: there is no column {' or '.join(map(repr, missing))}")
        table = table.reindex(columns=list(dict.fromkeys([*table.columns, *_FLANGE, "corner"])))
        table[list(_FLANGE)] = table[list(_FLANGE)].fillna(0)
        table[list(NUMBERS)] = table[list(NUMBERS)].apply(pd.to_numeric, errors="coerce")
        table["name"] = table["name"].astype(object).fillna("").astype(str)
        table["corner"] = (
            table["corner"].astype(object).fillna("").astype(str).str.lower().map(_ANSWERS)
        )
        if problems := _problems(table):
            raise InputError(listing([f"{source}, {problem}" for problem in problems]))
        if table["z"].nunique() < 2:
            raise InputError(f"{source}: a section needs elements at two heights or more")
        self._table = table

    @property
    def elements(self) -> pd.DataFrame:
        return self._table.copy()

    @property
    def thickness(self) -> Floats:
        """As designed, with the shape (3, elements): plate, web and flange."""
        return self._table[[f"{part}_thickness" for part in PARTS]].to_numpy(dtype=float).T.copy()

    def capacity(
        self,
        bending: Bending,
        yield_stress: ArrayLike,
        modulus: ArrayLike,
        thickness: ArrayLike | None = None,
        *,
        method: Literal["fast", "incremental"] = "fast",
        threads: int | None = None,
    ) -> Any:
        """Return the ultimate moment in GN·m, for each sample.

        Parameters
        ----------
        yield_stress, modulus
            In MPa: a number, or the shape (samples,).
        thickness
            The shape (3, elements) or (samples, 3, elements); by default as designed.
        """
        if method not in ("fast", "incremental"):
            raise InputError(unknown("method", method, ("fast", "incremental")))
        arrays, shape = self._arrays(bending, yield_stress, modulus, thickness)
        peaks = _core.bend(
            arrays, self._table["corner"], None, method == "fast", thread_count(threads)
        )
        return (peaks.reshape(shape) / 1e12)[()]

    def moments(
        self,
        bending: Bending,
        yield_stress: ArrayLike,
        modulus: ArrayLike,
        thickness: ArrayLike | None = None,
        *,
        curvatures: ArrayLike,
        threads: int | None = None,
    ) -> Floats:
        """Return the moment in GN·m at each of the `curvatures`, in 1/m; see `capacity`."""
        arrays, shape = self._arrays(bending, yield_stress, modulus, thickness)
        bends = np.asarray(curvatures, dtype=float) / 1000
        found = _core.bend(arrays, self._table["corner"], bends, False, thread_count(threads))
        return found.reshape((*shape, *bends.shape)) / 1e12

    def _arrays(
        self, bending: str, stress: Any, modulus: Any, thickness: Any
    ) -> tuple[list[Any], tuple[int, ...]]:
        if bending not in ("hogging", "sagging"):
            raise InputError(unknown("bending", bending, ("hogging", "sagging")))
        table = self._table
        try:
            thickness = self.thickness if thickness is None else np.asarray(thickness, dtype=float)
            shape = np.broadcast_shapes(np.shape(stress), np.shape(modulus), thickness.shape[:-2])
            samples = [np.broadcast_to(thickness, (*shape, 3, len(table)))]
            samples += [
                np.broadcast_to(np.asarray(values, dtype=float), shape)
                for values in (stress, modulus)
            ]
        except ValueError:
            raise InputError(
                f"thickness needs the shape (3, {len(table)}), and all must agree on the samples"
            ) from None
        level = table["z"].to_numpy() * (1000 if bending == "sagging" else -1000)
        sizes = [
            table[column].to_numpy() for column in ("spacing", "span", "web_height", "flange_width")
        ]
        return [level, *sizes, *samples], shape


def _problems(table: pd.DataFrame) -> list[str]:
    width, thickness = (table[column] for column in _FLANGE)
    checks = {
        "the name is blank, or has a slash": (table["name"] == "")
        | table["name"].str.contains("/"),
        "a row of totals is no element": table["name"].str.fullmatch(r"(?i)(\w+ )?(totals?|sum):?"),
        "the name is there twice": table["name"].duplicated(),
        "y and z must be numbers, in m": ~(table[["y", "z"]].abs() < 500).all(axis=1),
        **{
            f"{column} must be above 0": ~table[column].between(0, 1e6, "neither")
            for column in _SIZES
        },
        "a flange needs a width and a thickness, or neither": ~(
            (width.between(0, 1e6, "neither") & (thickness > 0)) | ((width == 0) & (thickness == 0))
        ),
        "a part is thicker than it is wide; sizes are in mm": (thickness > width)
        | (table["plate_thickness"] > table["spacing"])
        | (table["web_thickness"] > table["web_height"]),
        "the span is shorter than the web is high; sizes are in mm": table["span"]
        < table["web_height"],
        "corner must be yes or no": table["corner"].isna(),
    }
    found = [(int(row), text) for text, bad in checks.items() for row in np.flatnonzero(bad)]
    return [
        f"row {table.index[row]} ({table['name'].iloc[row]}): {text}" for row, text in sorted(found)
    ]
