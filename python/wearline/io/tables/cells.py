"""A column of text cells, held so that a million of them need no loop in Python.

The texts lie in one Arrow array, the pool, and each cell is a code that points into it. Whatever is
asked of the cells is worked out on the pool, which the parts of a column share. Measurements may
all differ, but they are written in few ways. So a question about how a cell is written is put to
its *shape*, which is its text with the digits made alike, as in ``11.111`` for ``47.305``.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from wearline.probability.arrays import Booleans, Floats, Integers

_TEXT = pa.large_string()
_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", re.ASCII)


def strings(texts: Iterable[str]) -> Any:
    """Return an Arrow array. It cannot hold half of a surrogate pair, so that is spelt out."""
    texts = list(texts)
    try:
        return pa.array(texts, _TEXT)
    except UnicodeError:
        return pa.array([text.encode(errors="backslashreplace") for text in texts], _TEXT)


def _flags(array: Any) -> Booleans:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _in_order(codes: Any) -> tuple[Any, Any]:
    """As `pandas.factorize`, for numbers that are not negative. Often they are in order."""
    if len(codes) and codes[0] == 0:
        highest = np.maximum.accumulate(codes)
        if (codes[1:] <= highest[:-1] + 1).all():
            return codes, np.arange(highest[-1] + 1)
    return pd.factorize(codes)


class _Pool:
    """Texts, which may repeat, with their shapes and numbers once those have been asked for."""

    def __init__(self, texts: Any, is_distinct: bool, numbers: Floats | None = None) -> None:
        self.texts, self.is_distinct, self._numbers = texts, is_distinct, numbers
        self._shapes: Cells | None = None

    def __len__(self) -> int:
        return len(self.texts)

    def bytes(self) -> tuple[Any, Integers]:
        """Return the UTF-8 of all texts, and where each starts in it; the last entry is its end."""
        if not len(self):
            return np.zeros(0, np.uint8), np.zeros(1, np.int64)
        _, offsets, content = self.texts.buffers()
        starts = np.frombuffer(offsets, np.int64, len(self) + 1, 8 * self.texts.offset)
        codes = np.frombuffer(content or b"", np.uint8)[starts[0] : starts[-1]]
        return codes, starts - starts[0] if starts[0] else starts

    def _rewritten(self, content: Any, starts: Integers) -> Any:
        buffers = [None, pa.py_buffer(starts), pa.py_buffer(content)]
        return pa.Array.from_buffers(_TEXT, len(self), buffers)

    def shapes(self) -> "Cells":
        if self._shapes is None:
            content, starts = self.bytes()
            is_digit = content - np.uint8(ord("0")) < 10
            follows_digit = np.concatenate([[False], is_digit])
            follows_digit[starts] = False
            is_digit &= follows_digit[:-1] | (content > ord("2"))
            content = content - is_digit * (content - np.uint8(ord("1")))
            self._shapes = Cells.of_arrow(self._rewritten(content, starts)).numbered()
        return self._shapes

    def numbers(self) -> Floats:
        if self._numbers is None:
            shapes, texts = self.shapes(), self.texts
            is_plain = shapes.satisfy(_PLAIN_NUMBER.fullmatch)
            if shapes.contain(",").any():
                content, starts = self.bytes()
                texts = self._rewritten(content + np.uint8(2) * (content == ord(",")), starts)
            texts = texts if is_plain.all() else pc.if_else(is_plain, texts, None)
            numbers = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
            is_infinite = np.isinf(numbers)
            self._numbers = np.where(is_infinite, np.nan, numbers) if is_infinite.any() else numbers
        self._numbers.flags.writeable = False
        return self._numbers


class Cells:
    """A column of text. It is indexed and compared as a NumPy array is, but never changed."""

    def __init__(self, pool: _Pool, codes: Any = None, is_numbered: bool = False) -> None:
        """With no `codes`, the cells are the texts of the pool."""
        self._pool, self._codes = pool, codes
        self._is_numbered = pool.is_distinct if codes is None else is_numbered

    @property
    def codes(self) -> Any:
        return np.arange(len(self), dtype=np.int32) if self._codes is None else self._codes

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Cells":
        return cls.of_arrow(strings(texts))

    @classmethod
    def of_arrow(cls, texts: Any, numbers: Floats | None = None) -> "Cells":
        """Take strings with no nulls, perhaps in chunks; and their `numbers`, if known."""
        texts = texts.cast(_TEXT)
        if isinstance(texts, pa.ChunkedArray):
            texts = texts.chunk(0) if texts.num_chunks == 1 else texts.combine_chunks()
        return cls(_Pool(texts, len(texts) < 2, numbers))

    @classmethod
    def numbering(cls, texts: Any) -> "Cells":
        """As `of_arrow` and then `numbered`, with no copy of all the texts."""
        if not len(texts):
            return cls.of([])
        encoded = texts.dictionary_encode()
        chunks = encoded.chunks if isinstance(encoded, pa.ChunkedArray) else [encoded]
        pool = _Pool(chunks[-1].dictionary.cast(_TEXT), True)
        if len(pool) == 1:
            return cls(pool, np.broadcast_to(np.int32(0), len(texts)), True)
        return cls(pool, np.concatenate([chunk.indices.to_numpy() for chunk in chunks]), True)

    @classmethod
    def same(cls, text: str, count: int) -> "Cells":
        return cls(_Pool(strings([text]), True), np.broadcast_to(np.int32(0), count), count > 0)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """Put columns one below the other."""
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else cls.of([])
        if (
            all(len(part._pool) == 1 for part in parts)
            and len({part.text(0) for part in parts}) == 1
        ):
            return cls.same(parts[0].text(0), sum(map(len, parts)))
        pools = list(dict.fromkeys(part._pool for part in parts))
        if len(pools) == 1:
            return cls(pools[0], np.concatenate([part.codes for part in parts]))
        firsts = dict(zip(pools, np.cumsum([0, *map(len, pools)]).tolist(), strict=False))
        pool = _Pool(pa.concat_arrays([pool.texts for pool in pools]), False)
        if len(pools) == len(parts) and all(part._codes is None for part in parts):
            return cls(pool)
        return cls(pool, np.concatenate([part.codes + firsts[part._pool] for part in parts]))

    def __len__(self) -> int:
        return len(self._pool if self._codes is None else self._codes)

    def __getitem__(self, at: Any) -> "Cells":
        """Select by a mask, a slice or an array of places."""
        is_mask = isinstance(at, np.ndarray) and at.dtype == bool
        if is_mask and at.all():
            return self
        if len(self._pool) == 1 and isinstance(at, np.ndarray):
            count = int(np.count_nonzero(at)) if is_mask else len(at)
            return Cells(self._pool, np.broadcast_to(np.int32(0), count), bool(count))
        if is_mask and self._codes is None:
            return Cells(self._pool, np.flatnonzero(at))
        return Cells(self._pool, self.codes[at])

    def __eq__(self, text: str) -> Booleans:  # type: ignore[override]
        return self.isin([text])

    def __ne__(self, text: str) -> Booleans:  # type: ignore[override]
        return ~(self == text)

    def text(self, at: int) -> str:
        return str(self._pool.texts[int(at if self._codes is None else self._codes[at])].as_py())

    def tolist(self) -> list[str]:
        return list(self.arrow().to_pylist())

    def arrow(self) -> Any:
        texts = self._pool.texts
        if self._codes is None:
            return texts
        return pa.repeat(texts[0], len(self)) if len(texts) == 1 else texts.take(self._codes)

    def series(self) -> "pd.Series[str]":
        return pd.Series(self.arrow().to_pandas(), dtype=str, copy=False)

    @overload
    def spread(self, values: "Cells") -> "Cells": ...
    @overload
    def spread(self, values: NDArray[Any]) -> NDArray[Any]: ...
    def spread(self, values: Any) -> Any:
        """From a value for each text of the `pool` to one for each cell; perhaps with no copy."""
        if self._codes is None:
            return values
        if isinstance(values, Cells):
            if len(values._pool) == 1:
                return Cells(values._pool, np.broadcast_to(np.int32(0), len(self)), len(self) > 0)
            return Cells(
                values._pool, self._codes if values._codes is None else values._codes[self._codes]
            )
        if len(values) == 1 or (values.dtype == bool and (values.all() or not values.any())):
            return np.full(len(self), values[0] if len(values) else False)
        return values[self._codes]

    def pool(self) -> "Cells":
        """Return the texts that the codes point to. Some may repeat, or belong to no cell."""
        return Cells(self._pool)

    def used(self) -> "Cells":
        """Return each text at least once, in any order. That is quicker than `distinct`."""
        if self._is_numbered or self._codes is None:
            return self.pool()
        is_used = np.zeros(len(self._pool), dtype=bool)
        is_used[self._codes] = True
        return self.pool()[is_used]

    def numbered(self) -> "Cells":
        """Return the same cells, whose `pool` has their texts once, in order of appearance."""
        if self._is_numbered:
            return self
        if len(self._pool) >= len(self) and not self._pool.is_distinct:
            return Cells.numbering(self.arrow())
        codes, used = _in_order(self.codes)
        texts = self._pool.texts
        is_whole = len(used) == len(texts) and (used[1:] > used[:-1]).all()
        pool = self._pool if is_whole else _Pool(texts.take(used), self._pool.is_distinct)
        distinct = Cells(pool).numbered()
        return Cells(distinct._pool, distinct.codes[codes], True)

    def distinct(self) -> list[str]:
        """In order of appearance."""
        return list(self.numbered()._pool.texts.to_pylist())

    def map(self, change: Callable[[str], str]) -> "Cells":
        cells = self.numbered()
        return cells.spread(Cells.of(map(change, cells.distinct())))

    def satisfy(self, test: Callable[[str], object]) -> Booleans:
        cells = self.numbered()
        passes = np.array([bool(test(text)) for text in cells.distinct()], dtype=bool)
        return cells.spread(passes)

    def transformed(self, kernel: Callable[[Any], Any]) -> "Cells":
        """Apply one of Arrow's functions from strings to strings."""
        texts = kernel(self._pool.texts)
        return self if texts.equals(self._pool.texts) else Cells(_Pool(texts, False), self._codes)

    def between(self, before: str, after: str) -> "Cells":
        """Add some text at both ends of each."""
        first, last, joint = strings([before, after, ""])
        return self.transformed(
            lambda texts: pc.binary_join_element_wise(first, texts, last, joint)
        )

    def put(self, at: Any, cells: "Cells | str") -> "Cells":
        """Return the column with other `cells` in some places, which are in order, or a mask."""
        old = self[at]
        cells = Cells.same(cells, len(old)) if isinstance(cells, str) else cells
        if len(cells) == len(self):
            return cells
        if old.match(cells).all():
            return self
        both = Cells.joined([self, cells])
        codes = both.codes
        codes[: len(self)][at] = codes[len(self) :]
        return Cells(both._pool, codes[: len(self)])

    def filled(self, others: "Cells") -> "Cells":
        """Return the column with the cells of another in place of its blanks."""
        is_taken = (self == "") & (others != "")
        return self.put(is_taken, others[is_taken])

    def isin(self, texts: "Collection[str] | Cells") -> Booleans:
        wanted = texts.used().arrow() if isinstance(texts, Cells) else strings(texts)
        if len(wanted) == 1:
            return self.spread(_flags(pc.equal(self._pool.texts, wanted[0])))
        return self.spread(_flags(pc.is_in(self._pool.texts, wanted)))

    def match(self, others: "Cells") -> Booleans:
        """Say which have the same text as the cell in their place among `others`."""
        if len(others._pool) == 1 and len(others):
            return self == others.text(0)
        return _flags(pc.equal(self.arrow(), others.arrow()))

    def contain(self, part: str) -> Booleans:
        content = self._pool.bytes()[0]
        if not all((content == code).any() for code in part.encode()[:3]):
            return np.zeros(len(self), dtype=bool)
        return self.spread(_flags(pc.match_substring(self._pool.texts, part)))

    def search(self, pattern: str) -> Booleans:
        """Say where a regular expression, in the syntax of RE2, is found."""
        return self.spread(_flags(pc.match_substring_regex(self._pool.texts, pattern)))

    def are_untidy(self) -> Booleans:
        """Say which have any character but printable ASCII, or two spaces in a row."""
        content, starts = self._pool.bytes()
        is_untidy = content - np.uint8(ord(" ")) > ord("~") - ord(" ")
        if (is_space := content == ord(" ")).any():
            is_untidy[1:] |= is_space[1:] & is_space[:-1]
        found = np.zeros(len(self._pool), dtype=bool)
        found[np.searchsorted(starts, np.flatnonzero(is_untidy), "right") - 1] = True
        return self.spread(found)

    def casefold(self) -> "Cells":
        texts = self.pool()
        is_other = ~_flags(pc.string_is_ascii(self._pool.texts))
        lowered = texts.transformed(pc.ascii_lower).put(is_other, texts[is_other].map(str.casefold))
        return self if lowered is texts else self.spread(lowered)

    def shapes(self) -> "Cells":
        """Each digit becomes 1, except a 0 or a 2 that follows no digit, as in 0.5 and N/mm2."""
        return self.spread(self._pool.shapes())

    def numbers(self) -> Floats:
        """Return the cells that are bare numbers, with any mark as a decimal one; and else NaN."""
        return self.spread(self._pool.numbers())

    def fields(self, pattern: re.Pattern[str]) -> Integers:
        """Return the digits that each group matches in the cells' shapes, as a row of numbers.

        They are -1 where a shape does not match as a whole, and 0 for a group that it leaves out.
        """
        shapes, (content, starts) = self._pool.shapes(), self._pool.bytes()
        matches = [pattern.fullmatch(shape) for shape in shapes.distinct()]
        is_match = shapes.spread(np.array([match is not None for match in matches], dtype=bool))
        found = np.tile(is_match.astype(np.int32) - 1, (pattern.groups, 1))
        for group, numbers in enumerate(found, start=1) if is_match.any() else ():
            spans = np.array([match.span(group) if match else (0, 0) for match in matches])
            firsts = starts[:-1] + shapes.spread(spans[:, 0])
            lengths = shapes.spread((spans[:, 1] - spans[:, 0]).astype(np.int8))
            for place in range(lengths.max()):
                digits = content.take(firsts + place, mode="clip") - np.uint8(ord("0"))
                numbers[:] = np.where(place < lengths, 10 * numbers + digits, numbers)
        return np.asarray(found[:, self.codes])


def may_differ_in_case(columns: Sequence[Cells]) -> bool:
    """Whether any letter is there in both cases, as it must be for two texts to differ so."""
    contents = [column._pool.bytes()[0] for column in columns]
    counts = sum(np.bincount(content[content >= ord("A")], minlength=256) for content in contents)
    is_there = np.asarray(counts) > 0
    return bool((is_there[65:91] & is_there[97:123]).any() or is_there[128:].any())


def stacked(tables: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Put tables one below the other. Their columns are `Cells` or arrays."""

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        return Cells.joined(parts) if isinstance(parts[0], Cells) else np.concatenate(parts)

    return {name: joined([table[name] for table in tables]) for name in tables[0]}


def groups(columns: Sequence[Cells]) -> tuple[Integers, Integers]:
    """Number the distinct rows of some columns in order of appearance; also return their places."""
    count, columns = len(columns[0]), [column.numbered() for column in columns]
    if not (varied := [column for column in columns if len(column.pool()) > 1]):
        return np.broadcast_to(np.int32(0), count), np.arange(min(count, 1))
    codes = varied[0].codes
    for column in varied[1:]:
        codes = pd.factorize(codes.astype(np.int64) * len(column.pool()) + column.codes)[0]
    highest = np.maximum.accumulate(codes)
    return codes, np.flatnonzero(np.append(True, highest[1:] > highest[:-1]))


def combined(columns: Sequence[Cells], join: Callable[[tuple[str, ...]], str]) -> Cells:
    """Make one text of each distinct row of some columns."""
    codes, firsts = groups(columns)
    rows = zip(*(column[firsts].tolist() for column in columns), strict=True)
    return Cells(_Pool(strings(map(join, rows)), False), codes)
