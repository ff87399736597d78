"""Recognises and converts the units in owners' files, and splits them from headings.

Each unit belongs to a family, such as length or stress, and has a size within it. Units convert
only within a family. Scaled lengths such as ``0.1 mm`` and ``1/32 in`` are known too.
"""

import re

from wearline.modeling.timeline import days_in

INCHES = ("in", "in.", "inch", "inches", '"', "″", "”", "''")
_FAMILIES: dict[str, dict[str, float]] = {
    "length": {
        **dict.fromkeys(("m", "metre", "meter", "metres", "meters"), 1e3),
        **dict.fromkeys(("mm", "millimetres", "millimeters"), 1),
        **{"cm": 10, "ft": 304.8, "ft.": 304.8, "feet": 304.8, "km": 1e6},
        **dict.fromkeys(("µm", "um", "micron", "microns"), 1e-3),
        **dict.fromkeys(INCHES, 25.4),
        **dict.fromkeys(("mil", "mils", "thou"), 0.0254),
    },
    "stress": {
        **{"pa": 1e-6, "kpa": 1e-3, "mpa": 1, "n/mm2": 1, "gpa": 1e3},
        **{"psi": 6.894757293168e-3, "psig": 6.894757293168e-3, "ksi": 6.894757293168},
        **{"bar": 0.1, "barg": 0.1},
    },
    "rate of loss": {
        f"{length}/{year}": size
        for length, size in (
            ("mm", 1),
            ("µm", 1e-3),
            ("in", 25.4),
            ("mil", 0.0254),
            ("mils", 0.0254),
        )
        for year in ("year", "yr", "y", "a")
    }
    | {"mpy": 0.0254, "ipy": 25.4},
    "current": {"µa/cm2": 1, "ua/cm2": 1, "ma/m2": 0.1, "a/m2": 100},
    "share of cement": dict.fromkeys(("% of cement", "% cement"), 1),
    "share": {
        **dict.fromkeys(("%", "pct", "percent", "per cent", "% rh", "%rh"), 0.01),
        "share": 1,
    },
    "temperature": {
        **dict.fromkeys(("°c", "c", "degc", "deg c", "celsius", "k", "kelvin"), 1),
        **dict.fromkeys(("°f", "f", "degf", "deg f", "fahrenheit"), 5 / 9),
    },
    "cycles": {"cycle": 1, "cycles": 1},
}
_UNITS = {
    name: (family, size) for family, sizes in _FAMILIES.items() for name, size in sizes.items()
}
_TIMES = {"y": "year", "yr": "year", "yrs": "year", "d": "day", "h": "hour", "hr": "hour"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
#: As in "0.1 mm" or "1/32 in".
_PART = re.compile(r"[x×]? ?(?:(0[.,]0*[1-9])|1/([1-9]\d{0,3})(?:nds?|ths?)?) ?(\D+)")
_OF_THE_WALL = re.compile(r"% ?(?:of )?(?:the )?(?:wall|wt|t|nominal|original|as built|thickness)")
_STATED = re.compile(
    r"(?:\b(?:in|units?:?(?: are| is)?) |[(\[])\s*([^\s()\[\],;.]+)", re.IGNORECASE
)


def _spelt(unit: str) -> str:
    unit = unit.strip().lower().replace("μ", "µ").replace("²", "2").replace("^2", "2")
    return "%" if _OF_THE_WALL.fullmatch(unit) else unit.replace("º", "°")


def _known(unit: str) -> tuple[str, float] | None:
    days = days_in(_TIMES.get(unit := _spelt(unit), unit))
    if (part := _PART.fullmatch(unit)) and part[3] in _FAMILIES["length"]:
        share = float(part[1].replace(",", ".")) if part[1] else 1 / int(part[2])
        return "length", share * _UNITS[part[3]][1]
    return _UNITS.get(unit) if days is None else ("time", days)


def family(unit: str) -> str:
    """Return what it is a unit of, such as ``length``; blank if it is none that is known."""
    return (_known(unit) or ("",))[0]


def is_unit(text: str) -> bool:
    """A lone letter is as likely to be a name or an answer."""
    return not (len(text) == 1 and text.isalpha()) and _known(text) is not None


def is_percent(unit: str) -> bool:
    return _known(unit) == ("share", 0.01)


def factor(given: str, wanted: str) -> float | None:
    """Return what turns a number in one unit into one in another; None if nothing does."""
    if _spelt(given).removesuffix("s") == _spelt(wanted).removesuffix("s"):
        return 1.0
    if is_percent(given) and wanted.startswith("%"):
        return 1.0
    first, second = _known(given), _known(wanted)
    return first[1] / second[1] if first and second and first[0] == second[0] else None


def zero(unit: str) -> float:
    """Return the number in a unit that stands for 0; for a temperature, that of 0 °C."""
    if family(unit) != "temperature":
        return 0.0
    return 273.15 if _spelt(unit)[0] == "k" else 32.0 * (_UNITS[_spelt(unit)][1] != 1)


def stated_in(title: str) -> list[str]:
    """Return the units that a title such as "All readings in inches" gives."""
    return [unit for unit in _STATED.findall(title) if is_unit(unit)]


def split_heading(heading: str) -> tuple[str, str]:
    """Return the name and the unit. What is in brackets counts as one even if it is not known."""
    heading = heading[:200]
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].strip().removeprefix("in ") if match[2].strip() != "-" else ""
    for start in re.finditer(r"""\s+in\s+|\s*[,/]\s*|[\s_]+|(?=[%"″”°])""", heading):
        rest = heading[start.end() :]
        if start.start() and _known(rest) and (is_unit(rest) or rest == "m" or rest in _TIMES):
            return heading[: start.start()], rest
    return heading, ""
