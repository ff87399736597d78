"""What is worked out for a whole column at once agrees with reading each cell on its own."""

import datetime
import random
import re

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from wearline.io.tables import dates, numbers, rows, text, wording
from wearline.io.tables.cells import Cells, groups, may_differ_in_case, strings
from wearline.modeling import calendar, names
from wearline.modeling.findings import plain_word

PLATE = wl.example("plate")[0].with_settings({"time.start": 2000})._study()


def spliced(generator, pieces, count, most):
    return ["".join(generator.choices(pieces, k=generator.randint(0, most))) for _ in range(count)]


def outcome(job, *arguments):
    try:
        return job(*arguments)
    except wl.InputError as error:
        return str(error)


def test_arrow_splits_lines_as_python_does(monkeypatch):
    generator, regular, taken = random.Random(1), text._regular, []
    plain = ["a", "1.5", "", " b", "é", '"c"', '"d,e"', '"f""g"', 'h"', '""']
    odd = [
        '"i\nj"',
        '"k',
        ' "l,m"',
        '"n"o',
        '"p" ',
        "q,r",
        "\n",
        "\ufeff",
        '\ufeff"s,"',
        "t" * 140_000,
    ]

    def counted(*arguments):
        taken.append(bool(columns := regular(*arguments)))
        return columns

    def split(content, separator):
        blocks = list(text.blocks(content.encode(), 0, separator, "found", 3))
        columns = [Cells.joined([block.columns[at] for block in blocks]) for at in range(3)]
        return (
            [line for block in blocks for line in block.lines],
            [[cell.lstrip(" ") for cell in column.tolist()] for column in columns],
            [pair for block in blocks for pair in block.overflows.items()],
        )

    for _ in range(250):
        separator, width = generator.choice(text.SEPARATORS), generator.choice([1, 2, 3, 3, 3, 4])
        weights = [8] * len(plain) + [generator.choice([0, 1])] * len(odd)
        lines = [",".join(generator.choices(plain + odd, weights, k=width)) for _ in range(5)]
        content = ("\n".join(lines) + "\n" * generator.randrange(3)).replace(",", separator)
        with monkeypatch.context() as patch:
            patch.setattr(text, "_regular", lambda *_: [])
            expected = outcome(split, content, separator)
            patch.setattr(text, "_regular", counted)
            patch.setattr(text, "_BLOCK", generator.choice([5, 20, 1000]))
            assert outcome(split, content, separator) == expected, content
    assert 0.3 < np.mean(taken) < 0.9


def frame_columns():
    generator = np.random.default_rng(2)
    floats = generator.normal(size=2000) * 10.0 ** generator.integers(-8, 18, 2000)
    floats = [*floats, *floats.round(), *floats.round(3), 0.0, -0.0, np.nan, np.inf, 1e-4, 1e9]
    seconds = generator.integers(-(2**33), 2**33, 300)
    times = pd.Series(np.array([*seconds, *seconds // 86_400 * 86_400, None], "M8[s]"))
    pieces = ["1", "25", ".", " ", "  ", "a", "\t", "\n", "\u00a0", "\u200b", "e\u0301", "\x1f"]
    texts = [*spliced(random.Random(2), pieces, 2000, 5), None]
    return [
        *(pd.Series(floats, dtype=kind) for kind in (float, "Float64", "double[pyarrow]")),
        *(pd.Series(texts, dtype=kind) for kind in (object, "string", "category")),
        pd.Series([f"{number} " for number in floats]),
        pd.Series(seconds),
        pd.Series([True, 1.0, 0, False, "1", 0.5, None]),
        pd.Series([1, None, -3], dtype="Int8"),
        times,
        times.astype("M8[us]") + pd.Timedelta(1, "ms") * (times.index % 2),
    ]


@pytest.mark.parametrize("sample", [20, 100_000])
@pytest.mark.parametrize("column", frame_columns(), ids=lambda column: str(column.dtype))
def test_columns_are_worded_as_their_cells_are(monkeypatch, column, sample):
    monkeypatch.setattr(wording, "_SAMPLE", sample)
    typed, found = set(), wording.of_series(column)
    expected = ["" if pd.isna(cell) else wording.text_of(cell, typed) for cell in column]
    assert found.cells.tolist() == expected
    assert set(found.typed.tolist()) == typed
    np.testing.assert_array_equal(found.cells.numbers(), Cells.of(expected).numbers())


def test_half_of_a_surrogate_pair_is_spelt_out():
    assert wording.of_series(pd.Series(["a\udc80"], dtype=object)).cells.tolist() == ["a\\udc80"]


def written_numbers(generator, count):
    pieces = [*"0123456789..,,-e+ ", "000", "250", "999", "mm2", "N/mm^2", "<", "..", "\u0663"]
    return spliced(generator, pieces, count, 6)


@pytest.mark.parametrize("decimal", [None, ".", ","])
@pytest.mark.parametrize("others", [[], ["1,5"], ["1.5"], ["1,5", "1.5"]])
def test_bare_numbers(decimal, others):
    texts = [*written_numbers(random.Random(3), 3000), "1e999", "1.250", "0." + "3" * 200]
    typed = wording.Typed([Cells.of(["1.250", "0.5"])])
    reader = numbers.Numbers([Cells.of(others)], typed, decimal, False)
    found = reader.bare(Cells.of(texts))
    assert np.isfinite(found).sum() > 400
    for written, number in zip(texts, found, strict=True):
        assert np.isnan(number) or reader.value(written) == (number, number, ""), written


def test_shapes_show_the_marks_of_their_numbers():
    def marks(written):
        match = numbers._match(written)
        return match and [numbers._mark(token or "") for token in match.group(2, 4)]

    texts = written_numbers(random.Random(4), 20_000)
    assert [*map(marks, Cells.of(texts).shapes().tolist())] == [*map(marks, texts)]


def written_dates(generator, count):
    def one():
        parts = [f"{generator.randint(0, most):0{generator.randint(1, 2)}}" for most in (32, 13)]
        generator.shuffle(parts)
        year = generator.choice(["1900", "2000", "2023", "2024", "9999", "0999", "24"])
        parts.insert(generator.choice([0, 2]), year)
        clock = [f"{generator.randint(0, most):02}" for most in (25, 61, 61)]
        clock = generator.choice(" T") + ":".join(clock[: generator.randint(1, 3)])
        return generator.choice("-/.").join(parts) + generator.choice(
            ["", "", clock, clock + " pm"]
        )

    return [one() for _ in range(count)]


@pytest.mark.parametrize("order", [None, "day-first", "month-first"])
def test_dates_in_digits(order):
    texts, reader = written_dates(random.Random(5), 6000), dates.Dates([], order)
    years, days = reader.in_digits(Cells.of(texts))
    assert np.isfinite(years).sum() > 600
    for written, year, day in zip(texts, years, days, strict=True):
        assert np.isnan([year, day]).all() or reader.moment(written) == (year, day), written


def test_dates_in_digits_show_their_order(monkeypatch):
    columns = [Cells.of([written]) for written in written_dates(random.Random(6), 200)]
    found = [*map(dates._orders_shown, columns)]
    monkeypatch.setattr(dates, "_IN_DIGITS", re.compile("(x)(x)(x)"))
    assert found == [*map(dates._orders_shown, columns)]
    assert all(shown in found for shown in (set(), {True}, {False}))


def test_summaries_are_all_found():
    pieces = ["Total", "SUB", "\u017fum", "a.v.g", "Std", "dev", "Min", "of", "7", "é", *"  -_.:"]
    texts = list(dict.fromkeys(spliced(random.Random(7), pieces, 10_000, 4)))
    expected = [written for written in texts if rows._SUMMARY.fullmatch(plain_word(written))]
    assert rows._summaries(Cells.of(texts)) == expected
    assert len(expected) > 100


def test_cells_behave_as_an_array_of_strings():
    generator = random.Random(8)
    for _ in range(100):
        count, pieces = generator.choice([0, 1, 9]), generator.sample("aAb1ßÉé", 2)
        first, second = (np.array(spliced(generator, pieces, count, 2), object) for _ in range(2))
        at = np.array([generator.random() < 0.5 for _ in range(count)], dtype=bool)
        make = generator.choice([Cells.of, lambda texts: Cells.numbering(strings(texts))])
        cells, others = make(first), make(second)
        assert cells.put(at, others[at]).tolist() == [*np.where(at, second, first)]
        assert cells.filled(others).tolist() == [*np.where(first == "", second, first)]
        assert cells[::-1].distinct() == [*dict.fromkeys(first[::-1])]
        assert Cells.joined([cells[at], others]).numbered().tolist() == [*first[at], *second]
        assert set(cells[at].used().tolist()) == set(first[at])
        assert cells.casefold().tolist() == [name.casefold() for name in first]
        assert may_differ_in_case([cells]) or len({*map(str.casefold, first)}) == len({*first})
        pairs = list(zip(first, second, strict=True))
        codes, firsts = groups([cells, others])
        assert [*firsts[codes]] == [*map(pairs.index, pairs)]


def test_a_table_is_read_alike_without_any_shortcut(monkeypatch, tmp_path):
    generator, path = random.Random(9), tmp_path / "found.csv"
    odd = ["", "n/a", "<0.5", "2 mm", "1,5", "2010", "6 months", "1e1", "Total", "0", "1/8"]

    def read(conventions):
        found = PLATE.read(wl.InspectionTable(path, **conventions))
        return found.table.to_csv(), found.warnings, found.about

    outcomes = []
    for _ in range(20):
        clock = generator.choice(["time", "time (months)", "year", "date"])
        lines = [f"asset;{clock};wastage (in);sd"]
        for _ in range(8):
            day = datetime.date(2001, 1, 1) + datetime.timedelta(generator.randrange(7000))
            when = f"{day:%d/%m/%Y}" if clock == "date" else f"{generator.uniform(0, 20):.2f}"
            cells = [generator.choice("ABa"), when, f"{generator.random() / 9:.3f}", "0.01"]
            cells = [generator.choice(odd) if generator.random() < 0.04 else cell for cell in cells]
            lines += [";".join(cells)] * generator.choice([1, 1, 2])
        path.write_text("\n".join(lines).replace(".", generator.choice(".,")))
        conventions = generator.choice([{}, {"words": {"0.01": ""}}, {"decimal": ","}])
        outcomes.append(outcome(read, conventions))
        with monkeypatch.context() as patch:
            patch.setattr(text, "_regular", lambda *_: [])
            patch.setattr(Cells, "numbers", lambda cells: np.full(len(cells), np.nan))
            patch.setattr(Cells, "fields", lambda cells, _: np.full((6, len(cells)), -1))
            patch.setattr(
                "wearline.io.tables.inspections._may_coincide",
                lambda columns: np.arange(len(columns[0])),
            )
            patch.setattr("wearline.io.tables.headings.Headings.highest", np.inf)
            assert outcome(read, conventions) == outcomes[-1]
    assert {*map(type, outcomes)} == {str, tuple}


@pytest.mark.parametrize("is_sorted", [True, False])
def test_many_names_are_looked_up_as_pandas_does(is_sorted):
    drawn = np.random.default_rng(10).integers(0, 15_000, 40_000)
    assets = pd.Series(np.sort(drawn) if is_sorted else drawn).astype(str)
    seen, listed = pd.Index(assets.unique()), pd.Index(range(5000, 20_000)).astype(str)
    assert names.distinct(assets).equals(seen)
    for among in (seen, listed):
        np.testing.assert_array_equal(names.places(assets, among), among.get_indexer(assets))
    strays, unseen = names.differences(seen, listed)
    assert strays.equals(seen.difference(listed, sort=False))
    assert unseen.equals(listed.difference(seen, sort=False))


def test_many_ages_are_those_of_each_date():
    generator = np.random.default_rng(11)
    starts = generator.integers(0, 3000, 40_000).astype(float)
    times = generator.integers(0, 40, 40_000) + generator.normal(0, 0.02, 40_000)
    days = calendar.days_at(starts, times, "year")
    ages = calendar.times_at(starts, days, "year")
    for at in range(0, 40_000, 199):
        assert days[at] == calendar.days_at(starts[at], times[at], "year")
        assert ages[at] == calendar.times_at(starts[at], days[at], "year")
