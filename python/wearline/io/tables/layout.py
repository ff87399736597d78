"""Decides which columns of an inspection table hold findings, and of what.

A long table has a ``value`` column, with one finding in each row. A wide table has a column for
each quantity, survey, place or repeated reading, and takes a finding's time from its row, its
heading or a paired column of dates. Other columns may hold standard deviations, the dates of
repairs, or an asset's parameters.

Where the headings allow readings that would give different answers, the table is refused, and the
message names the setting that decides.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from wearline.errors import InputError, near_miss, quoted, unknown
from wearline.io.tables import units
from wearline.io.tables.dates import dates_in, is_date, is_serial, is_year
from wearline.io.tables.header import plain, spellings, spellings_of_keys
from wearline.io.tables.headings import CLOCKS, Heading, Headings
from wearline.io.tables.rows import Rows, dates_of_work
from wearline.models.records import as_list

TURNS = ("", "previous", "prev", "last", "current", "latest", "first", "initial", "baseline")


class Series(NamedTuple):
    """A column of values; and those of their deviations and of their own dates, or -1."""

    column: int
    heading: Heading
    sd: int = -1
    date: int = -1


class Parameter(NamedTuple):
    """The column of an asset's own value for a key of the model, and any unit that it states."""

    column: int
    unit: str


@dataclass(frozen=True)
class Layout:
    """The meaning of each column.

    Attributes
    ----------
    keys, names
        The column of each key; and all those that together name the asset, and the component.
    series, work
        The columns of findings, and those that hold the dates of repairs and other work.
    groups
        The columns that name what an asset belongs to, such as its circuit.
    """

    headings: list[Heading]
    keys: dict[str, int]
    names: dict[str, list[int]]
    series: list[Series]
    work: list[Series]
    parameters: dict[str, Parameter]
    unread: list[int]
    groups: dict[str, list[int]]


def layout_of(rows: Rows, glossary: Headings) -> Layout:
    """Also apply the filters to the `rows`. Errors lack the name of the file."""
    return _Sorter(rows, glossary).layout()


class _Sorter:
    def __init__(self, rows: Rows, glossary: Headings) -> None:
        self._rows, self._glossary, self._header = rows, glossary, rows.header
        self._given, self._vocabulary = glossary.conventions, glossary.vocabulary
        self._prefix = self._given.prefix
        self._ignored = [bool(spellings(text) & glossary.ignored) for text in rows.header]
        self._headings = [
            Heading() if is_ignored else glossary.meaning(text[:200])
            for text, is_ignored in zip(rows.header, self._ignored, strict=True)
        ]
        self._mapped: dict[str, list[int]] = {}
        for ours, texts in glossary.renamed.items():
            for text in texts:
                if (at := rows.column("columns", ours, text)) is not None:
                    self._headings[at] = glossary.mapped(ours, rows.header[at])
                    self._mapped.setdefault(self._headings[at].key, []).append(at)

    def layout(self) -> Layout:
        groups, parameters, keys = self._groups(), self._parameters(), self._keys()
        grouping = [at for columns in groups.values() for at in columns]
        names: dict[str, list[int]] = {
            key: self._mapped.get(key, [keys[key]]) for key in ("asset", "component") if key in keys
        }
        naming = [at for columns in names.values() for at in columns]
        dating = [keys[key] for key in (*CLOCKS, "month") if key in keys]
        filtered = self._rows.select(naming, [*naming, *dating, *grouping])
        work = self._work(keys)
        if "value" in keys:
            series = [Series(keys["value"], self._headings[keys["value"]], keys.get("sd", -1))]
            if not self._has_clock(keys) and not series[0].heading.when:
                raise self._undated("there is no column 'time' or 'date'")
        else:
            series = self._wide(keys, {source.column for source in work}, bool(work))
        series = [self._with_quantity(source, keys) for source in series]
        used = {
            *keys.values(),
            *naming,
            *grouping,
            *filtered,
            *(parameter.column for parameter in parameters.values()),
        }
        used |= {
            at for source in (*series, *work) for at in (source.column, source.sd, source.date)
        }
        unread = [at for at, skip in enumerate(self._ignored) if at not in used and not skip]
        self._refuse_near_misses(unread, keys)
        return Layout(self._headings, keys, names, series, work, parameters, unread, groups)

    def _groups(self) -> dict[str, list[int]]:
        """Such a column may also be one of those that name the asset."""
        found = {}
        for name in self._vocabulary.groups:
            mapped = as_list(self._given.columns.get(name, []))
            columns = [
                at
                for text in mapped
                if (at := self._rows.column("columns", name, text)) is not None
            ]
            own = [at for at, text in enumerate(self._header) if plain(text) == plain(name)]
            if columns := columns or [at for at in own[:1] if not self._ignored[at]]:
                found[name] = columns
            for at in columns:
                if not self._headings[at].is_mapped:
                    self._headings[at] = Heading()
        return found

    def _parameters(self) -> dict[str, Parameter]:
        known = spellings_of_keys(self._vocabulary.parameters)
        found = {}
        for ours, theirs in self._given.parameters.items():
            name, unit = (ours, "") if plain(ours) in known else units.split_heading(ours)
            if plain(name) not in known:
                choices = self._vocabulary.parameters
                raise InputError(f"records.parameters: {unknown('key', name, choices)}")
            if (at := self._rows.column("parameters", ours, theirs)) is not None:
                unit = unit or units.split_heading(self._header[at])[1]
                found[known[plain(name)]], self._headings[at] = Parameter(at, unit), Heading()
        return found

    def _keys(self) -> dict[str, int]:
        keys: dict[str, int] = {}
        ranks = [(not heading.is_mapped, heading.is_loose) for heading in self._headings]
        for at in sorted(range(len(ranks)), key=ranks.__getitem__):
            key = self._headings[at].key
            may_join = key in ("asset", "component") and self._headings[at].is_mapped
            is_second = key and keys.setdefault(key, at) != at and ranks[keys[key]] == ranks[at]
            if is_second and not may_join:
                raise InputError(f"there is more than one column {key!r}")
        # One clock is enough, and one that the model file names comes first. A time beside a
        # date may be the time of day, which only the cells can tell.
        clocks = [key for key in CLOCKS if key in keys]
        first, *others = sorted(clocks, key=lambda key: ranks[keys[key]][0]) or [""]
        is_time_given = first == "time" and self._headings[keys[first]].is_mapped
        is_paired = {"time", "date"} <= {*clocks} and first != "year" and not is_time_given
        dropped = {*others} - ({"time", "date"} if is_paired else set())
        dropped |= {"month", "day"} if "year" not in keys.keys() - dropped else set()
        dropped |= {"day"} if "month" not in keys else set()
        if "date" not in keys.keys() - dropped and "day" not in keys.keys() - dropped:
            dropped.add("clock")
        return {key: at for key, at in keys.items() if key not in dropped}

    def _has_clock(self, keys: dict[str, int]) -> bool:
        given = self._given
        return bool(keys.keys() & {*CLOCKS}) or given.date is not None or given.time is not None

    def _work(self, keys: dict[str, int]) -> list[Series]:
        """Return the columns that give when something was done, and not whether."""
        found = []
        for at, heading in enumerate(self._headings):
            if heading.action and not heading.when:
                cells = [date for text in self._rows[at].distinct() for date in dates_of_work(text)]
                has_dates = any(is_year(text) or is_date(text) or is_serial(text) for text in cells)
                if has_dates or not self._has_clock(keys) or (heading.is_loose and not cells):
                    found.append(Series(at, heading))
        return found

    def _wide(self, keys: dict[str, int], taken: set[int], may_be_empty: bool) -> list[Series]:
        free = {
            at: heading
            for at, heading in enumerate(self._headings)
            if not heading.key and at not in taken
        }
        has_column, dates = bool(keys.keys() & {*CLOCKS}), self._paired_dates(free)
        paired = {at: free.pop(at)._replace(rest="", is_loose=False) for at in dates}
        free = {at: heading for at, heading in free.items() if at not in dates.values()}
        columns = paired | (self._of_one_time(free) if has_column else {})
        if not columns:
            columns = self._by_time(free, self._has_clock(keys))
            for key in (*CLOCKS, "month", "day", "clock") if columns else ():
                keys.pop(key, None)
        if not columns and not has_column:
            columns = self._of_one_time(free)
            if columns and not self._has_clock(keys):
                raise self._undated(self._why_undated(columns))
        if not any(not heading.sd for heading in columns.values()) and not may_be_empty:
            raise self._nothing_found(free, self._has_clock(keys))

        def subject(heading: Heading) -> tuple[str, ...]:
            return heading.quantity, heading.when, heading.number, heading.place

        sds = {subject(heading): at for at, heading in columns.items() if heading.sd}
        series = []
        for at, heading in columns.items():
            quantity, when, *_ = whole = subject(heading)
            options = whole, (quantity, when, "", ""), ("", when, "", "")
            sd = next((sds[option] for option in options if option in sds), keys.get("sd", -1))
            series += [] if heading.sd else [Series(at, heading, sd, dates.get(at, -1))]
        measured = {source.heading.quantity for source in series if source.sd == keys.get("sd")}
        if len(measured & self._vocabulary.units.keys()) > 1:
            raise InputError(
                "the column sd may be for several quantities; give each its own, as 'NAME sd'"
            )
        return series

    def _paired_dates(self, free: dict[int, Heading]) -> dict[int, int]:
        """Pair columns such as ``thickness 2`` and ``date 2``, or two that say ``previous``."""

        def turn(heading: Heading) -> str:
            is_turn = not heading.when and heading.rest in TURNS
            return f"{heading.rest}{heading.number}" * is_turn

        dates = {
            turn(heading): at for at, heading in free.items() if heading.is_date and turn(heading)
        }
        return {
            at: dates[turn(heading)]
            for at, heading in free.items()
            if heading.quantity and not (heading.sd or heading.action) and turn(heading) in dates
        }

    def _counts_readings(self, columns: dict[int, Heading]) -> bool:
        """Whether the numbers in the headings run 1, 2, 3 and so on."""
        numbers = {heading.number for heading in columns.values() if heading.number}
        return {text.lstrip("0") for text in numbers} == {str(n + 1) for n in range(len(numbers))}

    def _of_one_time(self, free: dict[int, Heading]) -> dict[int, Heading]:
        """Return the columns of findings whose time is that of their row, or of the survey."""
        across = self._given.across
        columns = {
            at: heading._replace(when="")
            for at, heading in free.items()
            if (heading.is_mapped or not heading.when)
            and (heading.quantity or heading.place or heading.number)
            and not (heading.action and heading.is_loose)
            and (not heading.rest or (heading.quantity and across in ("readings", "places")))
        }
        if any(heading.quantity and not heading.sd for heading in columns.values()):
            columns = {at: heading for at, heading in columns.items() if heading.quantity}
        columns = self._best(columns)
        if across is None and not self._counts_readings(columns):
            raise InputError(
                f"the numbers in {self._shown(at for at in columns if columns[at].number)} may "
                f"count readings or name places; set {self._prefix}.across to "
                f'"readings" or "places"'
            )
        return self._placed(columns)

    def _by_time(self, free: dict[int, Heading], has_clock: bool) -> dict[int, Heading]:
        """Return the columns whose headings give their time."""
        across, end = self._given.across, self._vocabulary.end
        numbered = {
            at: heading
            for at, heading in free.items()
            if heading.number and not (heading.when or heading.place)
        }
        if any(not heading.rest for heading in numbered.values()):
            numbered = {at: heading for at, heading in numbered.items() if not heading.rest}
        are_times = across == "times" or (
            across is None
            and not has_clock
            and (
                all(heading.is_bare for heading in numbered.values())
                or not self._counts_readings(numbered)
            )
        )
        columns = {at: heading for at, heading in free.items() if heading.when} | {
            at: heading._replace(when=heading.number, number="")
            for at, heading in numbered.items()
            if not heading.rest
            and (are_times or (is_serial(heading.number) and float(heading.number[:5]) > end))
        }
        if across not in ("readings", "places"):
            if any(not heading.rest for heading in columns.values()):
                columns = {at: heading for at, heading in columns.items() if not heading.rest}
            elif columns:
                return self._questioned(columns)
        columns = self._best(dict(sorted(columns.items())))
        if across is None and not self._counts_readings(columns):
            return self._questioned(
                {at: heading._replace(rest=heading.number) for at, heading in columns.items()}
            )
        return self._placed(columns)

    def _best(self, columns: dict[int, Heading]) -> dict[int, Heading]:
        """A column that is worked out from others, such as a loss, must not count again."""

        def rank(heading: Heading) -> int:
            is_plain = not (heading.number or heading.place or heading.rest or heading.is_loose)
            return 0 if is_plain else 2 if heading.is_loose and self._is_loss(heading) else 1

        def kind(heading: Heading) -> tuple[str, str]:
            is_wall = heading.quantity in self._vocabulary.of_wall
            return "wall" if is_wall else heading.quantity, heading.when

        best: dict[tuple[str, str], int] = {}
        for heading in columns.values():
            if not heading.sd:
                best[kind(heading)] = min(rank(heading), best.get(kind(heading), 2))
        return {
            at: heading
            for at, heading in columns.items()
            if heading.sd or rank(heading) == best[kind(heading)]
        }

    def _is_loss(self, heading: Heading) -> bool:
        return heading.quantity in self._vocabulary.synonyms.values()

    def _placed(self, columns: dict[int, Heading]) -> dict[int, Heading]:
        """Readings at different places are of different components, unless the user says not."""
        if (across := self._given.across) is None:
            return columns
        counts = Counter(
            (heading.quantity, heading.when) for heading in columns.values() if not heading.sd
        )
        found = {}
        for at, heading in columns.items():
            name = " ".join(
                filter(None, (heading.rest.replace("_", " "), heading.place, heading.number))
            )
            if heading.is_mapped and counts[heading.quantity, heading.when] > 1:
                name = units.split_heading(self._header[at])[0]
            found[at] = heading._replace(rest="", number=name, place=name * (across == "places"))
        return found

    def _questioned(self, columns: dict[int, Heading]) -> dict[int, Heading]:
        """Take columns with words that are not understood, if it is certain what they hold."""
        shown, prefix = self._shown(columns), self._prefix
        if len({(heading.quantity, heading.rest) for heading in columns.values()}) > 1:
            raise InputError(
                f"the columns {shown} are not all of one quantity; name the right ones, as in "
                f'{prefix}.columns = {{ 2010 = "..." }}, or set {prefix}.across to "readings" or '
                f'"places"'
            )
        first = next(iter(columns.values()))
        stated = self._glossary.quantity(self._given.quantity)[0]
        quantity = stated or self._vocabulary.usual
        is_certain = bool(stated) or quantity in self._vocabulary.others
        words = " ".join(
            word
            for word in plain(units.split_heading(self._header[next(iter(columns))])[0]).split("_")
            if not word.isdigit()
        )
        advice = f'{prefix}.words."{words}" = "{first.quantity or quantity or "QUANTITY"}"'
        rest = first.rest.replace("_", " ")
        if not is_certain or first.quantity not in ("", quantity):
            raise InputError(
                f"{rest!r} in the headings {shown} is not understood; say what they hold, as in "
                f"{advice}. The quantities are {', '.join(self._glossary.names)}"
            )
        self._rows.warnings.append(
            f"{rest!r} in the headings {shown} is not understood, and they were read as "
            f"{quantity}; if that is right, set {advice}"
        )
        return columns

    def _with_quantity(self, series: Series, keys: dict[str, int]) -> Series:
        heading = series.heading
        if not heading.quantity and "quantity" not in keys:
            if not (name := self._given.quantity or self._vocabulary.usual):
                raise InputError(f"{self._missing('quantity')}, or set {self._prefix}.quantity")
            heading = heading._replace(quantity=self._glossary.quantity(name)[0])
        if heading.unit and heading.quantity in self._vocabulary.others and not heading.is_mapped:
            text = self._header[series.column]
            self._rows.warnings.append(
                f"{heading.unit!r} in the heading {text!r} is not understood, and the column was "
                f"read as {heading.quantity}; if that is right, name it in {self._prefix}.columns"
            )
        return series._replace(heading=heading)

    def _shown(self, columns: Iterable[int]) -> str:
        return quoted((self._header[at] for at in columns), 4)

    def _missing(self, what: str) -> str:
        return (
            f"there is no column {what!r}; the columns are {quoted(self._header)}. Name it in "
            f"{self._prefix}.columns"
        )

    def _why_undated(self, columns: dict[int, Heading]) -> str:
        if any(heading.number for heading in columns.values()):
            return (
                f"{self._shown(columns)} look like repeated readings (if they are times, set "
                f'{self._prefix}.across = "times"), and there is no column of dates'
            )
        if any(heading.place for heading in columns.values()):
            return f"{self._shown(columns)} look like places, and there is no column of dates"
        return "there is no column 'time' or 'date', nor one for each year"

    def _undated(self, reason: str) -> InputError:
        [date, *_] = [*dates_in(self._rows.sheet.titles), "2015-06-30"]
        date = date if re.fullmatch(r"\d{4}-\d\d-\d\d", date) else f'"{date}"'
        return InputError(
            f"{reason}; the columns are {quoted(self._header)}. Give the date of the survey, as in "
            f"{self._prefix}.date = {date}, or name its column in {self._prefix}.columns"
        )

    def _nothing_found(self, free: dict[int, Heading], has_clock: bool) -> InputError:
        if not has_clock:
            return self._undated(self._why_undated({}))
        if partly := [at for at, heading in free.items() if heading.quantity and heading.rest]:
            return InputError(
                f"the headings {self._shown(partly)} are only partly understood; name those to "
                f"read in {self._prefix}.columns, each under the quantity that it holds. If all "
                f"hold {free[partly[0]].quantity} itself, set {self._prefix}.across to "
                f'"readings" or "places"'
            )
        return InputError(self._missing("value").replace(";", ", nor one for each quantity;", 1))

    def _refuse_near_misses(self, unread: list[int], keys: dict[str, int]) -> None:
        """Ignoring a misspelt column would change the answer."""
        absent = [
            key for key in ("asset", "component", "sd", "unit", "commissioned") if key not in keys
        ]
        quantities = [] if "value" in keys else self._glossary.names
        for at in unread:
            name, heading = plain(units.split_heading(self._header[at])[0]), self._headings[at]
            is_understood = heading.quantity and not heading.rest and name not in quantities
            near = [*filter(None, [near_miss(name, [*absent, *quantities * (not is_understood)])])]
            near += [key for key in absent if key in name.split("_") and key != "unit"]
            if near and not (heading.key or (near[0] == "component" and "type" in name)):
                raise InputError(
                    f"unknown column {self._header[at]!r}; if it is meant as {near[0]!r}, set "
                    f'{self._prefix}.columns.{near[0]} = "{self._header[at]}", and if not, list it '
                    f"in {self._prefix}.ignore"
                )
