"""The package's exceptions and warning, and the wording that their messages share."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

#: Up to so many bad rows have a line each. More share lines, of which there are at most so many.
_MOST_ROWS, _MOST_LINES = 30, 12
_CELL_OR_NUMBER = re.compile(r"'[^']*'|[-+.\d]*\d|(?<=asset ).*(?= has)")
_OTHERS = "more faults like these"


class WearlineError(Exception):
    """The base of every error that Wearline raises on purpose."""


class InputError(WearlineError, ValueError):
    """A model, table or argument that cannot be used. The message names the key or row."""


class BadRowsError(InputError):
    """Rows of the table `source` that cannot be used; `rows` has each one's label and fault."""

    def __init__(self, source: str, rows: Sequence[tuple[Any, str]]) -> None:
        self.source, self.rows = source, list(dict.fromkeys(rows))
        if all(isinstance(label, int) for label, _ in self.rows):
            self.rows.sort(key=lambda row: row[0])
        super().__init__(source, self.rows)

    def __str__(self) -> str:
        counts = Counter(text for _, text in self.rows)
        if len(self.rows) <= _MOST_ROWS and all(len(text) * counts[text] < 3000 for text in counts):
            lines = [(f"row {label}", text) for label, text in self.rows]
        else:
            lines = self._grouped()
        return "\n".join(f"{self.source}, {rows}: {_shortened(text)}" for rows, text in lines)

    def _grouped(self) -> list[tuple[str, str]]:
        """Faults that differ only in a cell or a number share a line, worded as the first is."""
        kinds: dict[str, tuple[set[str], str, list[Any]]] = {}
        alike = {text: _CELL_OR_NUMBER.sub("", text) for text in {text for _, text in self.rows}}
        for label, text in self.rows:
            if not text or (alike[text] not in kinds and len(kinds) >= _MOST_LINES):
                text = alike[_OTHERS] = _OTHERS
            texts, _, labels = kinds.setdefault(alike[text], (set(), text, []))
            texts.add(text)
            labels.append(label)
        return [
            (
                f"row{'s' * (len(labels) > 1)} {spans(labels, 8)}",
                "as in " * (len(texts) > 1) + first,
            )
            for texts, first, labels in kinds.values()
        ]


class ImpossibleFindingsError(InputError):
    """Findings that the model cannot produce. `assets` has the reason for each that is known."""

    def __init__(self, message: str, assets: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.assets = dict(assets or {})


class SamplingError(InputError):
    """What the core raises when particles cannot go on; callers word it in their own terms.

    `cause` is `STATE`, `LIKELIHOOD` or `ZERO_WEIGHTS`.
    """

    STATE, LIKELIHOOD, ZERO_WEIGHTS = range(3)

    def __init__(self, message: str, cause: int, index: int, finding: int) -> None:
        super().__init__(message)
        self.cause, self.slice, self.finding = cause, index, finding

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.cause, self.slice, self.finding)


class TooLargeError(WearlineError):
    """A job refused before it allocated. The message gives its size."""


class ConvergenceError(WearlineError):
    """An iteration that did not reach its answer."""


class ReportError(WearlineError):
    """A report that could not be made. The tables were written without it."""


class ClusterError(WearlineError):
    """A scheduler or its workers were lost, or do not match this installation."""


class WearlineWarning(UserWarning):
    """A reason why a result may be unreliable. The result lists it too, in ``warnings``."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` is unknown, and suggest the nearest of `choices` or else list them."""
    names = list(choices)
    lowered = {choice.lower(): choice for choice in reversed(names)}
    nearest = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {lowered[nearest[0]]!r}?"
    shown = names if len(names) <= 50 else [*names[:50], f"and {len(names) - 50} more"]
    return f"unknown {kind} {name!r}; choose from {', '.join(shown) or 'nothing'}"


def near_miss(name: str, known: Iterable[str]) -> str:
    """Return the one of `known` that `name` is probably a misspelling of, or else blank."""
    return next(iter(difflib.get_close_matches(name, list(known), 1, cutoff=0.85)), "")


def listing(problems: Sequence[str], most: int = 20) -> str:
    """Join problems, one a line, and count those past the first `most`."""
    rest = [f"... and {len(problems) - most} more"] if len(problems) > most else []
    return "\n".join([*problems[:most], *rest])


def quoted(names: Iterable[str], most: int = 20) -> str:
    """Join those that are not blank, and count those past the first `most`."""
    shown = [repr(name[:60]) for name in names if name]
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)


def _shortened(text: str) -> str:
    """A cell may hold a page of text."""
    return re.sub(r"'([^']{60})[^']{10,}'", r"'\1...'", text) if len(text) > 400 else text


def spans(labels: Sequence[Any], most: int) -> str:
    """Join the labels of rows, with runs of numbers as their ends; count those past `most` runs."""
    runs: list[list[Any]] = []
    for label in dict.fromkeys(labels):
        if runs and isinstance(label, int) and runs[-1][-1] == label - 1:
            runs[-1].append(label)
        else:
            runs.append([label])
    words = [
        f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run))
        for run in runs[:most]
    ]
    rest = sum(map(len, runs[most:]))
    return ", ".join(words) + (f" and {rest:,} more" if rest else "")


def printable(text: object) -> str:
    """Names come from users' files, and must not steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text))
