"""Numbers, durations and dates as times since the start of follow-up."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError
from .language import operators
from .language.dates import is_date
from .language.evaluate import Evaluator, Memory
from .language.syntax import column_node, parse_expression
from .language.table import Table
from .language.values import ColumnError, as_number
from .language.written_dates import as_dates, is_written_dates


class FollowUpClock:
    """Reads numbers, durations and dates as times since each row's origin."""

    def __init__(self, data: pd.DataFrame, time: Any, origin: str | None) -> None:
        self.evaluator, self.spelling = Evaluator(Table(data), Memory(), {}), dict[str, Any]()
        ends = [time] if isinstance(time, str) else list(time) if np.iterable(time) else []
        if not 1 <= len(ends) <= 2 or not all(isinstance(end, str) for end in ends):
            raise AftsemError(
                "time must name a column, or two: the start and the end of follow-up."
            )
        if len(ends) == 1 and ends[0] not in self.evaluator.table:
            node = parse_expression(ends[0])
            if node.value == ("-",) and origin is None and is_date(self.read(node.args[1].text)):
                origin = node.args[1].text
        self.origin = None if origin is None else self.read(origin)
        if self.origin is None and len(ends) == 2 and is_date(entry := self.read(ends[0])):
            self.origin = entry
        self.stop = self.times(ends[-1], self.read(ends[-1]))
        self.start = (
            np.zeros(len(data)) if len(ends) == 1 else self.times(ends[0], self.read(ends[0]))
        )

    def read(self, text: str) -> Any:
        node = column_node(text) if text in self.evaluator.table else parse_expression(text)
        return self.dated(text, self.evaluator.column(node))

    def dated(self, name: str, column: Any) -> Any:
        if not is_written_dates(column):
            return column
        table = self.evaluator.table
        try:
            return as_dates(
                [column],
                [name],
                self.spelling,
                lambda: [table[n] for n in table.names if is_written_dates(table[n])],
            )[0]
        except ColumnError as error:
            raise error.about(name) from None

    def times(self, name: str, column: Any, rows: Any = slice(None)) -> np.ndarray:
        if is_date(column) and self.origin is None:
            raise AftsemError(
                f"{name!r} holds dates, so it needs the date on which follow-up begins. Name that "
                "column in origin=, or give time as a pair, such as time=('entry', 'exit')."
            )
        try:
            if is_date(column):
                assert self.origin is not None
                column = operators.binary("-", column, self.origin[rows])
            return np.asarray(as_number(column))
        except ColumnError as error:
            raise error.about(name) from None
