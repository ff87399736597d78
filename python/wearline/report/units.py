"""Shows figures in the units of the owner's file, such as inches. The tables keep the model's."""

from collections.abc import Mapping
from dataclasses import fields

import pandas as pd

from wearline.inference.summaries import STATISTICS
from wearline.inference.tables import Tables
from wearline.io.tables.units import factor


def model_unit(quantity: str, labels: Mapping[str, str]) -> str:
    is_state = quantity == labels["state"]
    return labels["state_unit"] if is_state else labels.get(f"{quantity}_unit", "")


def file_unit(unit: str, labels: Mapping[str, str]) -> tuple[str, float]:
    """Return the file's unit in place of one of the model's, and the factor that converts to it."""
    theirs = labels.get(f"{unit}_as", unit)
    return "in" if factor(theirs, "in") == 1 else theirs, factor(unit, theirs) or 1.0


def in_file_units(tables: Tables, labels: Mapping[str, str]) -> Tables:
    found = {field.name: getattr(tables, field.name) for field in fields(Tables)}
    scaled = {"condition": STATISTICS, "findings": ("low", "high", "sd"), "field": ("mean",)}
    for name, columns in scaled.items() if any(key.endswith("_as") for key in labels) else ():
        if len(table := found[name]):
            factors = pd.Series(
                {
                    quantity: file_unit(model_unit(quantity, labels), labels)[1]
                    for quantity in table["quantity"].unique()
                }
            )[table["quantity"]].to_numpy()
            found[name] = table.assign(**{column: table[column] * factors for column in columns})
    return Tables(**found)
