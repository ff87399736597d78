"""The units that inspection files use, and the headings that carry them."""

import re

from wearline.inference.timeline import days_in

_FAMILIES: dict[str, dict[str, float]] = {
    "length": {
        **dict.fromkeys(("m", "metre", "meter"), 1e3),
        **{"cm": 10, "mm": 1, "ft": 304.8},
        **dict.fromkeys(("µm", "um", "micron", "microns"), 1e-3),
        **dict.fromkeys(("in", "in.", "inch", "inches", '"', "″"), 25.4),
        **dict.fromkeys(("mil", "mils", "thou"), 0.0254),
    },
    "stress": {
        **{"pa": 1e-6, "kpa": 1e-3, "mpa": 1, "n/mm2": 1, "gpa": 1e3},
        **{"psi": 6.894757293168e-3, "ksi": 6.894757293168},
    },
    "current": {"µa/cm2": 1, "ua/cm2": 1, "ma/m2": 0.1, "a/m2": 100},
    "share of cement": dict.fromkeys(("% of cement", "% cement"), 1),
    "cycles": {"cycle": 1, "cycles": 1},
}
_UNITS = {name: (family, size) for family, own in _FAMILIES.items() for name, size in own.items()}
_TIMES = {"y": "year", "yr": "year", "yrs": "year", "d": "day", "h": "hour", "hr": "hour"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


def _spelt(unit: str) -> str:
    return unit.strip().lower().replace("μ", "µ").replace("²", "2").replace("^2", "2")


def _known(unit: str) -> tuple[str, float] | None:
    days = days_in(_TIMES.get(unit := _spelt(unit), unit))
    return _UNITS.get(unit) if days is None else ("time", days)


def is_unit(text: str) -> bool:
    """A lone letter is as likely to be a name or an answer."""
    return len(text) > 1 and _known(text) is not None


def factor(given: str, wanted: str) -> float | None:
    """Return what turns a number in one unit into one in another; None if nothing does."""
    if _spelt(given).removesuffix("s") == _spelt(wanted).removesuffix("s"):
        return 1.0
    first, second = _known(given), _known(wanted)
    return first[1] / second[1] if first and second and first[0] == second[0] else None


def split_heading(heading: str) -> tuple[str, str]:
    """Return the name and the unit. What is in brackets counts as one even if it is not known."""
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].strip().removeprefix("in ") if match[2].strip() != "-" else ""
    for start in re.finditer(r"\s+in\s+|\s*[,/]\s*|[\s_]+", heading[:200]):
        if start.start() and _known(rest := heading[start.end() :]):
            return heading[: start.start()], rest
    return heading, ""
