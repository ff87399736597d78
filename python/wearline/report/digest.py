"""What the terminal and a notebook show of a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wearline.modeling.system import SYSTEM
from wearline.report import answers, inspection_words, plans
from wearline.report.further import further_text
from wearline.report.headlines import Headlines

_MOST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Digest:
    """What was read, a few `tables` with `notes` on them, and the `answer`."""

    title: str
    account: str
    tables: list[pd.DataFrame]
    notes: list[str]
    answer: dict[str, str]
    warnings: tuple[str, ...]

    def html(self) -> str:
        from wearline.report.templates import filled

        return filled("notebook.html", **vars(self))

    @classmethod
    def of(cls, result: Mapping[str, Any], lines: Headlines) -> "Digest":
        """`result` holds a result's fields."""
        if "costs" in result:
            tables = [inspection_words.work_text(result, lines, _MOST_ROWS)]
            notes = inspection_words.verdict(result)
        elif "policy" in result:
            tables, notes = [plans.work_text(result, _MOST_ROWS)], plans.verdict(result)
        else:
            left_out = ["90% range", lines.median_life]
            if "target" in lines.labels and SYSTEM not in lines.labels:
                left_out.append(f"P(failed by {lines.horizon})")
            tables = [lines.component_text(_MOST_ROWS).drop(columns=left_out)]
            tables += [lines.system_text(_MOST_ROWS)] if SYSTEM in lines.labels else []
            count = len(lines.components)
            notes = [f"These are the {_MOST_ROWS} most at risk, of {count:,}."] * (
                count > _MOST_ROWS
            )
        further = further_text(result, lines, _MOST_ROWS)
        tables += [table.rows for table in further if table.layout["on_terminal"]]
        tables.append(answers.check_text(result, lines))
        return cls(
            lines.labels["title"],
            answers.account(result),
            tables,
            notes,
            answers.answer(result, lines),
            result["warnings"],
        )
