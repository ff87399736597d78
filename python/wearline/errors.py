"""The package's exceptions and warning, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence


class WearlineError(Exception):
    """The base of every error that Wearline raises on purpose."""


class InputError(WearlineError, ValueError):
    """A model, table or argument that cannot be used. The message names the key or row."""


class ImpossibleFindingsError(InputError):
    """Findings that the model cannot produce."""


class SamplingError(InputError):
    """What the core raises when particles cannot go on; callers word it in their own terms.

    `cause` is `STATE`, `LIKELIHOOD` or `ZERO_WEIGHTS`.
    """

    STATE, LIKELIHOOD, ZERO_WEIGHTS = range(3)

    def __init__(self, message: str, cause: int, index: int, finding: int) -> None:
        super().__init__(message)
        self.cause, self.slice, self.finding = cause, index, finding


class TooLargeError(WearlineError):
    """A job refused before it allocated. The message gives its size."""


class ConvergenceError(WearlineError):
    """An iteration that did not reach its answer."""


class WearlineWarning(UserWarning):
    """A reason to doubt a result. The result lists it too, in ``warnings``."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` is unknown, and suggest the nearest of `choices` or else list them."""
    names = list(choices)
    lowered = {own.lower(): own for own in reversed(names)}
    nearest = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {lowered[nearest[0]]!r}?"
    shown = names if len(names) <= 50 else [*names[:50], f"and {len(names) - 50} more"]
    return f"unknown {kind} {name!r}; choose from {', '.join(shown) or 'nothing'}"


def listing(problems: Sequence[str], most: int = 20) -> str:
    """Join problems, one a line, and count those past the first `most`."""
    rest = [f"... and {len(problems) - most} more"] if len(problems) > most else []
    return "\n".join([*problems[:most], *rest])
