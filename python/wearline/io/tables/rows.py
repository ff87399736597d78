"""The rows of one sheet: which of them are read, and how their cells are converted.

Repeated headers, rows of totals and rows that the user's filters reject are left out, and blank
names are filled down if the settings say so. Bare numbers and plain dates are converted a column at
a time, and any other distinct text once. A cell that cannot be converted marks its row as faulty
and the reading goes on, so that all faults can be reported together.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from wearline.errors import InputError, spans
from wearline.io.tables.cell_marks import NO_VALUE
from wearline.io.tables.cells import Cells, combined
from wearline.io.tables.dates import Dates, is_clock, is_date, is_year, month_of, order_in
from wearline.io.tables.header import column_of, narrow, plain
from wearline.io.tables.numbers import Numbers
from wearline.io.tables.sheets import Sheet
from wearline.io.tables.wording import Typed
from wearline.modeling.findings import plain_word
from wearline.models.records import TableConventions, as_list
from wearline.probability.arrays import Booleans, Floats
from wearline.probability.ranges import parse_number

#: What a spreadsheet leaves where a formula failed.
_ERRORS = frozenset({"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"})
#: What stands for not inspected, as `plain_word` gives it.
GAPS = _ERRORS | {"", "-", "--", "–", "—", "n/a", "na", "#n/a", "n/i", "nan", "nat", "null", "<na>"}
GAPS |= {"not inspected", "not measured"}
_SUM = r"(?:sub ?-?)?totals?|sum|averages?|avg"
_STATISTIC = r"mean|median|min|minimum|minima|max|maximum|maxima|count|std ?dev|stdev"
_SUMMARY = re.compile(
    rf"(?:(?:\S+ ){{0,2}}(?:{_SUM})|(?:overall )?(?:{_STATISTIC}))"
    rf"(?: (?:of|for|all|value|reading|thickness|wastage|loss)\b.*| ?\(.*\))? ?:?"
)
#: What any text that `_SUMMARY` matches has in it, once in lower case and without its stops.
_SUMMING = f"{_SUM}|{_STATISTIC}".replace(" ?", "[-_ ]*")


def dates_of_work(text: str) -> list[str]:
    """Return the years or dates in a cell that says when some work was done, if ever."""
    if is_gap(text) or plain_word(text) in ("0", "00", "no", "none", "never", "nil"):
        return []
    parts = re.split(r" ?[;&+] ?|, ?| and ", text)
    return parts if all(is_year(part) or is_date(part) for part in parts) else [text]


def is_gap(text: str) -> bool:
    return not text[:1].isdigit() and plain_word(text) in GAPS


def _summaries(cells: Cells) -> list[str]:
    """Return the distinct texts that name a row which sums up others."""
    shapes = cells.pool().shapes().casefold()
    bare = shapes.transformed(lambda texts: pc.replace_substring(texts, ".", ""))
    texts = cells[cells.spread(bare.search(_SUMMING))].distinct()
    return [text for text in texts if _SUMMARY.fullmatch(plain_word(text[:60]))]


def _word_key(text: str) -> str | float:
    """A code such as 0 is the same as 0.0, but not 7.0 as 70."""
    number = parse_number(text.replace(",", "."))
    return plain_word(narrow(text)) if math.isnan(number) else number


class Rows:
    """`label` follows the number of a row. Errors of the whole sheet lack the name of the file.

    Attributes
    ----------
    labels, faulty
        For each row that the filters let through: its place in the file, and whether it is bad.
    problems, warnings
        Each bad row's label and fault, and what the user should know.
    """

    def __init__(self, sheet: Sheet, conventions: TableConventions, label: str = "") -> None:
        self.sheet, self.conventions, self.header = sheet, conventions, sheet.header
        self.problems: list[tuple[Any, str]] = []
        self.warnings: list[str] = []
        self._words = {_word_key(word): str(ours) for word, ours in conventions.words.items()}
        self._cells, self.lines = dict(enumerate(sheet.columns)), sheet.lines
        self.labels = self.lines.to_numpy()
        if label:
            self.labels = np.array([f"{line}{label}" for line in self.labels], dtype=object)
        self.faulty = np.zeros(len(self.labels), dtype=bool)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, column: int) -> Cells:
        return self._cells[column]

    def select(self, names: Collection[int], keys: Collection[int]) -> set[int]:
        """Leave out repeated headers, summaries and what the filters reject.

        `names` are the columns that name rows, and `keys` those that may be filled down. Returns
        the columns that the filters look at.
        """
        self._cells |= {at: self[at].numbered() for at in names}
        self._leave_headers(names)
        self._leave_summaries(names)
        filters = list(self._filters())
        for at in {*keys, *(at for at, *_ in filters)} if self.conventions.fill_down else ():
            filled = np.where(self[at] != "", np.arange(len(self)), 0)
            self._cells[at] = self[at][np.maximum.accumulate(filled)]
        for at, wanted, is_kept in filters:
            self._keep(self._matching(at, wanted) == is_kept)
        if filters and len(self.sheet.lines) and not len(self):
            raise InputError(f"no row passes {self.conventions.prefix}.where and unless")
        for place in np.flatnonzero(self.among(self.sheet.overflows)).tolist():
            self.refuse(
                [place],
                f"there are {self.sheet.overflows[self.lines[place]]} cells under "
                f"{len(self.header)} column names; is there a decimal comma, or a comma in a name?",
            )
        return {at for at, *_ in filters}

    def among(self, lines: Collection[int]) -> Booleans:
        return self.lines.isin(lines) if lines else np.zeros(len(self), dtype=bool)

    def _leave_headers(self, names: Collection[int]) -> None:
        """A second header that differs would give the rows under it the wrong meaning."""
        same = {at: self[at] == text for at, text in enumerate(self.header) if text}
        if not any(is_same.any() for is_same in same.values()):
            return
        is_header = np.sum([*same.values()], axis=0) >= max(len(same) / 2, min(len(same), 2))
        is_header |= np.any([same.get(at, is_header) for at in names] or [is_header], axis=0)
        for place in np.flatnonzero(is_header).tolist():
            for at, heading in enumerate(self.header):
                if f"_{plain(cell := self[at].text(place))}_" not in f"_{plain(heading)}__":
                    raise InputError(
                        f"row {self.labels[place]} is a second header, with {cell!r} in place of "
                        f"{heading!r}; put the rows under it in a file or sheet of their own"
                    )
        self._keep(~is_header)

    def _keep(self, kept: Booleans) -> None:
        if not kept.all():
            self._cells = {at: cells[kept] for at, cells in self._cells.items()}
            self.lines, self.labels = self.lines[kept], self.labels[kept]
            self.faulty = self.faulty[kept]

    def _leave_summaries(self, names: Collection[int]) -> None:
        if self.conventions.summaries == "keep" or not self.header:
            return
        is_summary, shown = np.zeros(len(self), dtype=bool), list[str]()
        is_unnamed = np.logical_and.reduce([self[at] == "" for at in names] or [~is_summary])
        # The word may stand in another column, if the row has no name.
        for at in range(len(self.header)) if names and is_unnamed.any() else [*names] or [0]:
            if words := _summaries(self[at] if at in names else self[at][is_unnamed]):
                is_summary |= self[at].isin(words) & (is_unnamed | (at in names))
                shown += words
        if shown:
            self.warnings.append(
                f"rows that sum up others were left out: "
                f"{spans(self.labels[is_summary].tolist(), 5)} ({spans(shown, 3)}); to read them, "
                f'set {self.conventions.prefix}.summaries = "keep"'
            )
            self._keep(~is_summary)

    def _filters(self) -> Iterable[tuple[int, list[str], bool]]:
        for key in ("where", "unless"):
            for name, wanted in getattr(self.conventions, key).items():
                if (at := self.column(key, name, name)) is not None:
                    yield at, [str(cell) for cell in as_list(wanted)], key == "where"

    def column(self, key: str, name: str, heading: object) -> int | None:
        """Return the column that a setting names. A shared setting need not fit this table."""
        is_needed = f"{key}.{name}" in self.conventions.stated
        return column_of(self.header, heading, f"records.{key}.{name}", is_needed)

    def _matching(self, column: int, wanted: Sequence[str]) -> Booleans:
        """A cell matches the same text, number or date, or a range of numbers or dates."""
        cells = self[column].numbered()
        numbers, dates = self.numbers([cells]), self.dates([cells], [column])
        words = {" ".join(text.casefold().split()) for text in wanted}
        ranges = [_range(text) for text in wanted]

        def matches(text: str) -> bool:
            if text.casefold() in words:
                return True
            for low, high, of_dates in ranges:
                if low <= high and not is_gap(text):
                    if of_dates or is_date(text):
                        value = dates.day(text) // 1 if of_dates else dates.moment(text)[0]
                    else:
                        value = numbers.value(text).low
                    if low <= value <= high:
                        return True
            return False

        try:
            return cells.satisfy(matches)
        except InputError as error:
            raise InputError(f"the filter on {self.header[column]!r}: {error}") from None

    def numbers(self, cells: Iterable[Cells]) -> Numbers:
        given = self.conventions
        is_stated, key = "decimal" in given.stated, f"{given.prefix}.decimal"
        return Numbers(cells, self.sheet.typed, given.decimal, is_stated, key)

    def dates(self, cells: Iterable[Cells], columns: Iterable[int] = ()) -> Dates:
        given, key = self.conventions, f"{self.conventions.prefix}.dates"
        orders = {order_in(self.header[at]) for at in columns} - {None}
        if len(orders) == 1 and not (given.dates and "dates" in given.stated):
            return Dates(cells, orders.pop(), True, key)
        return Dates(cells, given.dates, "dates" in given.stated, key)

    def word(self, text: str, protected: Collection[str] = ()) -> str:
        """Return the model's word for a value, which is blank for a gap."""
        text = narrow(text) if not text.isascii() and plain_word(text) not in protected else text
        if self._words and (key := _word_key(text)) in self._words:
            return self._words[key]
        return "" if is_gap(text) and plain_word(text) not in protected else text

    def values(self, column: int, protected: Collection[str] = ()) -> Cells:
        """Return a column with the model's words, and warn of the errors of formulas in it."""
        name, failed = self.header[column][:60], set()

        def word(text: str) -> str:
            if text[:1] == "#" and text.lower() in _ERRORS:
                failed.add(text)
            return self.word(text, protected)

        cells, codes = self[column], [key for key in self._words if isinstance(key, float)]
        numbers = cells.pool().numbers()
        rest = cells.spread(np.isnan(numbers) | np.isin(numbers, codes))
        words = cells.put(rest, self.convert(name, cells[rest], np.flatnonzero(rest), word, ""))
        if failed:
            rows = self.labels[cells.isin(failed)].tolist()
            self.warnings.append(
                f"errors of formulas under {name!r} were taken as blank, in rows {spans(rows, 5)}"
            )
        return words

    def names(self, key: str, columns: Sequence[int]) -> Cells:
        """Return the names in one column, or those of several joined."""
        parts = []
        for cells in map(self.__getitem__, columns):
            at = np.flatnonzero(cells.contain(NO_VALUE))
            parts.append(cells.put(at, self.convert(key, cells[at], at, str, "")))
        if len(parts) == 1:
            return parts[0].numbered()
        return combined(parts, lambda row: " / ".join(filter(None, row))).numbered()

    def moments(self, keys: Mapping[str, int]) -> Cells:
        """Return each row's date as one text, from ``date``, or ``year``, ``month`` and ``day``.

        Any ``clock`` is added to it.
        """
        columns = {key: self[keys[key]] for key in DATE_PARTS if key in keys}
        if len(columns) == 1 and "month" not in columns:
            return next(iter(columns.values()))
        return combined(
            [*columns.values()], lambda row: _moment(dict(zip(columns, row, strict=True)))
        )

    def refuse(self, places: Any, text: str) -> None:
        self.faulty[places] = True
        self.problems += [(label, text) for label in self.labels[np.unique(places)].tolist()]

    def convert(
        self, name: str, cells: Cells, places: Any, read: Callable[[str], Any], failed: Any
    ) -> Any:
        """Read each distinct text once, and refuse the rows at `places` where that fails.

        `failed` stands for those. If it is a tuple, the result is a column for each of its parts.
        """
        cells, results, errors = cells.numbered(), [], {}
        for code, text in enumerate(cells.distinct()):
            try:
                if NO_VALUE in text:
                    raise InputError(f"{text}; open the workbook in a spreadsheet, and save it")
                results.append(read(text))
            except InputError as error:
                results.append(failed)
                errors[code] = f"{name}: {error}"
        if errors:
            bad = np.flatnonzero(np.isin(cells.codes, list(errors)))
            self.faulty[places[bad]] = True
            faults = zip(self.labels[places[bad]].tolist(), cells.codes[bad].tolist(), strict=True)
            self.problems += [(label, errors[code]) for label, code in faults]
        is_tuple = isinstance(failed, tuple)
        columns = [
            cells.spread(Cells.of(part) if isinstance(last, str) else np.array(part, type(last)))
            for *part, last in (
                zip(*results, failed, strict=True) if is_tuple else [[*results, failed]]
            )
        ]
        return columns if is_tuple else columns[0]

    def complete(
        self, name: str, cells: Cells, places: Any, read: Callable[[str], float], found: Floats
    ) -> Floats:
        """Fill in the NaNs among the numbers that were `found` at once, as `convert` does."""
        rest = np.isnan(found)
        found[rest] = self.convert(name, cells[rest], places[rest], read, math.nan)
        return found

    def warn_of_unread(self, columns: Iterable[int]) -> None:
        filled = [at for at in columns if (self[at] != "").any()]
        names = [self.header[at][:60] or f"column {at + 1}" for at in filled]
        if names:
            self.warnings.append(f"these columns were not read: {spans(names, 12)}")


DATE_PARTS = ("date", "year", "month", "day", "clock")


def _moment(parts: Mapping[str, str]) -> str:
    date, clock = parts.get("date", ""), parts.get("clock", "")
    if "date" not in parts:
        # A year of average weather has only months.
        date, month = parts.get("year", "2001"), parts.get("month", "")
        if date and month:
            number = month_of(month.removesuffix(".0")) or month
            date = (
                f"{date.removesuffix('.0')}-{number}-{parts.get('day', '').removesuffix('.0') or 1}"
            )
    if not date or is_gap(clock):
        return date
    if not is_clock(clock) and (minutes := minutes_of(clock)) is not None:
        clock = f"{minutes // 60}:{minutes % 60:02}"
    if not is_date(date) and 10_000 <= parse_number(date) < 100_000:
        date = str(np.datetime64("1899-12-30") + int(float(date)))
    return f"{date} {clock}"


def minutes_of(clock: str) -> int | None:
    """Read a time of day that looks like a number: 9.30, 930, 9, or a spreadsheet's 0.39583."""
    if match := re.fullmatch(r"(\d\d?)(?:[.,](\d\d?)|(\d\d))?", clock, re.ASCII):
        hours, minutes = int(match[1]), int((match[2] or match[3] or "0").ljust(2, "0"))
        return 60 * hours + minutes if hours <= 24 and minutes < 60 else None
    return round(1440 * share) if 0 <= (share := parse_number(clock)) < 1 else None


def _range(text: str) -> tuple[float, float, bool]:
    """Return the ends that a filter's value stands for, and whether they are days."""
    days = re.sub(r"\d{4}-\d\d-\d\d", lambda match: f"{Dates().day(match[0]):.0f}", text)
    low, high, unit = Numbers([], Typed(), ".").value(days)
    return (math.nan, math.nan, False) if unit else (low, high, days != text)
