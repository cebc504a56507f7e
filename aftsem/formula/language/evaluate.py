"""Evaluate a parsed expression on a table, and remember what new data will need."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ...diagnostics import Diagnostic, note, warning
from ...errors import AftsemError, listing, suggestion
from ...saved import Saved
from . import failures, matrices, operators, pitfalls
from .dates import has_year_first, is_date
from .functions import ALIASES, LEARNING, PLAIN, constants_with
from .operators import check_length
from .syntax import COMPARISONS, Node
from .table import Table, is_frame, is_vector
from .values import (
    Basis,
    ColumnError,
    ContentError,
    Factor,
    as_number,
    is_column,
    known_levels,
    to_column,
    to_series,
    widened,
)
from .written_dates import as_dates, is_quoted_date, is_written_dates

_ELEMENTWISE_LOGS = ("log", "log2", "log10")
_TAKE_DATES = ("difftime", "pmin", "pmax", "min", "max", "mean", "median", "quantile")


@dataclass
class Memory(Saved):
    """What a fit learned, by expression, so that a new row is treated as the old ones were."""

    constants: dict[str, Any] = field(default_factory=dict)  # mean(age), a cutoff, a function
    states: dict[str, dict[str, Any]] = field(default_factory=dict)  # knots, levels, centres
    sources: dict[str, tuple[str, str]] = field(default_factory=dict)  # column, attributes
    keeps_types: bool = False  # False in fits saved before zones and typed decimals were kept
    changed: tuple[str, ...] = ()  # terms whose functions no longer give what they gave in the fit
    labels: dict[str, str] | None = None  # of columns, as their file gave them

    def columns_read(self, node: Node) -> list[str]:
        """The columns that an expression reads, the owners of its methods included."""
        keys = [part.key for whole in node.walk() for part in (whole, *whole.args[:1])]
        return list(dict.fromkeys(self.sources[key][0] for key in keys if key in self.sources))


class Evaluator:
    """Learns into `memory` when given a scope of names, and replays it when not."""

    def __init__(self, table: Table, memory: Memory, scope: Mapping[str, Any] | None) -> None:
        self.table, self.memory, self.scope = table, memory, scope
        memory.keeps_types = memory.keeps_types or scope is not None
        table.keeps_types = memory.keeps_types
        self.constants_made = 0
        self.admits_new_levels = False
        self.diagnostics: list[Diagnostic] = []  # reported once the data prove usable
        self.columns: dict[str, Any] = {}  # every column read so far
        self.undefined: list[tuple[Node, np.ndarray]] = []  # rows where a step gave NaN or inf
        self.foreign = False  # whether a user's Python function has run
        self.expression: Node | None = None  # the whole expression, whose dates share a format

    def column(self, node: Node) -> Any:
        self.undefined, self.foreign, self.expression = [], False, node
        is_frame_term = f"columns of {node.key}" in self.memory.states
        if node.kind == "name" and node.value in self.table and not is_frame_term:
            if self.scope is not None:
                self.memory.sources[node.key] = (node.value, "")
            value = self.columns[node.value] = self.table[node.value]
            self._check_shape(node.value, value)
            return value
        with np.errstate(all="ignore"):
            value = self.evaluate(node)
        if not is_column(value) and _is_data_frame(value):
            value = self._frame_columns(node, node, value, Table(value).names)
        if is_column(value) and self.table.length in (None, len(value)):
            if self.foreign and self.scope is not None:
                sources = {name: self.columns[name] for name in self.memory.columns_read(node)}
                self.diagnostics += pitfalls.filled_gaps(node, value, sources)
            return value
        if node.kind == "name" and isinstance(value, list) and self.table.length is not None:
            self.table.admit(value, node.value)
        if node.kind == "name":
            raise self._unknown(node.value)
        raise AftsemError(f"{node.text!r} is not a column: it must give one value for each row.")

    def evaluate(self, node: Node) -> Any:
        if self.scope is None and node.key in self.memory.constants:
            return self.memory.constants[node.key]
        if self.scope is None and node.key in self.memory.sources:
            return self._reread(node)
        try:
            value = getattr(self, "_" + node.kind)(node)
            if isinstance(value, list) and node.kind in ("call", "chain", "unary"):
                self.constants_made += len(value)
                check_length(self.constants_made)
            return value
        except AftsemError:
            raise
        except ColumnError as error:
            raise error.about(node.text) from None
        except MemoryError:
            raise AftsemError(f"{node.text!r} needs more memory than there is.") from None
        except Exception as error:
            parts = node.args[1 if node.function else 0 :]
            operands = [(part, self.evaluate(part)) for part in parts]
            raise failures.unusable_operands(node, operands) from error

    def _literal(self, node: Node) -> Any:
        return node.value

    def _dot(self, node: Node) -> Any:
        raise AftsemError("'.' stands for the other columns only as a term, not inside a call.")

    def _group(self, node: Node) -> Any:
        return self.evaluate(node.args[0])

    def _braces(self, node: Node) -> Any:
        return self._group(node)

    def _list(self, node: Node) -> Any:
        return [self.evaluate(arg) for arg in node.args]

    def _unary(self, node: Node) -> Any:
        return operators.unary(node.value, self.evaluate(node.args[0]))

    def _chain(self, node: Node) -> Any:
        values = [self.evaluate(arg) for arg in node.args]
        values = self._with_dates(node, values, node.value[0] in ("+", "-") or pitfalls.ranks(node))
        if node.value[0] in (*COMPARISONS, "%in%"):
            values = self._with_compared_dates(node, values)
        if self.scope is not None:
            self.diagnostics += pitfalls.doubtful_values(node, values)
        if node.value[0] in (*COMPARISONS, "%in%"):
            values = self._on_fitted_levels(node, values)
        if node.value[0] in COMPARISONS:
            tests = map(operators.binary, node.value, values, values[1:])
            return reduce(lambda a, b: operators.binary("&", a, b), tests)
        if self.scope is not None:
            pitfalls.check_date_shift(node, values)
        result = values[0]
        for symbol, value in zip(node.value, values[1:], strict=True):
            result = operators.binary(symbol, result, value)
        return self._record_undefined(node, result, values)

    def _with_compared_dates(self, node: Node, sides: list[Any]) -> list[Any]:
        """Compare a column with dates that are spelt otherwise, in the column's order of dates."""
        if len(sides) != 2 or is_column(sides[0]) == is_column(sides[1]):
            return sides
        position = int(is_column(sides[1]))
        column, constant = sides[position], sides[1 - position]
        items = constant if isinstance(constant, list) else [constant]
        states, key = self.memory.states, f"compared dates in {node.key}"
        state = states.get(key, dict(states.get(f"dates in {(self.expression or node).key}", {})))
        if self.scope is None:
            applies = key in states
        elif is_date(column):
            applies = "order" in state and any(map(is_quoted_date, items))
        else:
            applies = is_written_dates(column) and any(
                is_date(item) or (is_quoted_date(item) and item not in column.levels)
                for item in items
            )
        if not applies:
            return sides
        names = [node.args[position].text, *map(repr, items)]
        try:
            column, *items = as_dates([column, *items], names, state, list)
        except ColumnError:
            if self.scope is None or any(map(is_date, items)):
                raise
            return sides  # compared as they are written, with the warning that this brings
        if self.scope is not None and not all(is_date(item) or pd.isna(item) for item in items):
            return sides  # a code such as "unknown" is among them
        states[key] = state
        constant = items if isinstance(constant, list) else items[0]
        return [constant, column] if position else [column, constant]

    def _with_dates(self, node: Node, values: list[Any], needs_dates: bool) -> list[Any]:
        """Text becomes dates where it could mean nothing else."""
        if not (needs_dates or any(map(is_date, values))) or not any(map(is_written_dates, values)):
            return values
        whole = self.expression or node

        def others() -> list[Any]:
            named = [part.value for part in whole.walk() if part.kind == "name"]
            return [
                self.table[n] for n in named if n in self.table and is_written_dates(self.table[n])
            ]

        state = self.memory.states.setdefault(f"dates in {whole.key}", {})
        values = as_dates(values, [arg.text for arg in node.args[-len(values) :]], state, others)
        order = f", {state['order']}" if state else ""
        statement = f"The text in {node.text} is read as dates{order}. Differences are days."
        self.diagnostics.append(note("text read as dates", statement))
        return values

    def _on_fitted_levels(self, node: Node, sides: list[Any]) -> list[Any]:
        """In new data, compared text must have the values and the order of the fit."""
        state = self.memory.states.setdefault(node.key, {})
        labelled = list(zip([arg.label for arg in node.args], sides, strict=True))
        if self.scope is not None:
            pitfalls.check_ranking(node, sides)
            self.diagnostics += pitfalls.absent_values(node, sides)
            state.update({label: side[[]] for label, side in labelled if isinstance(side, Factor)})
            return sides
        return [
            replace(state[label], codes=known_levels(label, state[label].levels, side).codes)
            if label in state and (state[label].ordered or not self.admits_new_levels)
            else side
            for label, side in labelled
        ]

    def _name(self, node: Node) -> Any:
        # A dotted name is a column if there is one; otherwise its tail is attributes, as in np.log.
        parts = node.value.split(".")
        for cut in range(len(parts), 0, -1):
            head, tail = ".".join(parts[:cut]), ".".join(parts[cut:])
            if head in self.table and (
                not tail or hasattr(to_series(self.table[head]), parts[cut])
            ):
                return self._read(node, head, self.table[head], tail)
            for names in (self.scope or {}, constants_with(head)):
                if head in names:
                    return self._outside(node, head, names[head], tail)
        raise self._unknown(node.value)

    def _outside(self, node: Node, name: str, value: Any, tail: str) -> Any:
        if is_frame(value) and tail in Table(value):
            return self._read(node, tail, self.table.admit(value[tail], node.text))
        if is_vector(value) and not is_frame(value) and self.table.length in (None, len(value)):
            return self._read(node, name, self.table.admit(value, name), tail)
        if hasattr(value, "index") and hasattr(value, "iloc") and not is_frame(value) and not tail:
            return self._remember(node, value.to_numpy() if value.dtype == "f4" else value.tolist())
        try:
            return self._remember(node, _attributes(value, tail))
        except AttributeError:
            raise self._unknown(node.value) from None

    def _read(self, node: Node, name: str, column: Any, tail: str = "") -> Any:
        self.memory.sources[node.key] = (name, tail)
        self.columns[name] = column
        self._check_shape(name, column)
        return self._adopt(_attributes(to_series(column), tail)) if tail else column

    def _reread(self, node: Node) -> Any:
        name, tail = self.memory.sources[node.key]
        if (selection := self.memory.states.get(f"columns of {node.key}")) is not None:
            return self._reread_frame(node, name, **selection)
        found = node.text if node.text in self.table else name
        if found not in self.table:
            raise AftsemError(
                f"The new data have no column {name!r}, which the formula needs."
                + suggestion(name, self.table.names)
            )
        return self._read(node, name, self.table[found], tail)

    def _reread_frame(self, node: Node, name: str, frame: str, names: tuple[str, ...]) -> Any:
        """New data hold the data frame under its name, the term itself, or the frame's columns."""
        source = self._frame_in_data(frame)
        if source is None and name in self.table:
            return self._read(node, name, self.table[name])
        if source is None:
            matrices.refuse_shared_names(frame, names, self.memory.states)
        holder = self.table if source is None else Table(source)
        return self._read(node, name, matrices.from_frame(node, holder, names, self.table))

    def _frame_in_data(self, name: str) -> Any:
        return raw if name in self.table and _is_data_frame(raw := self.table.raw(name)) else None

    def _frame_columns(self, node: Node, owner: Node, frame: Any, names: tuple[str, ...]) -> Any:
        self.memory.states[f"columns of {node.key}"] = {"frame": owner.label, "names": names}
        columns = matrices.from_frame(node, Table(frame), names, self.table)
        return self._read(node, node.label, columns)

    def _check_shape(self, name: str, column: Any, is_matrix: bool = False) -> None:
        """A matrix in new data must have the columns that it had in the fit."""
        key = f"shape of {name}"
        if self.scope is not None and not (is_matrix or isinstance(column, Basis)):
            return
        if self.scope is not None or key in self.memory.states:
            frame = self._frame_in_data(name)
            shape = matrices.shape(column, None if frame is None else Table(frame).names)
            matrices.check_shape(name, self.memory.states.setdefault(key, shape), shape)

    def _remember(self, node: Node, value: Any) -> Any:
        if isinstance(value, (np.ndarray, np.generic)) and value.dtype.kind in "mM":
            value = np.asarray(value).astype(f"{value.dtype.kind}8[us]")  # or tolist() gives ints
        if isinstance(value, (np.ndarray, np.generic)) and value.dtype.kind == "f":
            value = widened(value)
        if isinstance(value, (np.ndarray, np.generic, tuple, range, set)):
            value = value.tolist() if hasattr(value, "tolist") else list(value)
        if not is_frame(value) or isinstance(value, Mapping):
            self.memory.constants[node.key] = value
        return value

    def _unknown(self, name: str) -> AftsemError:
        known = self.table.names or [
            key for key, value in (self.scope or {}).items() if is_vector(value)
        ]
        all_columns = f" The columns are {listing(known, 20)}." if known else ""
        hint = suggestion(name, known) or all_columns
        if name in self.table.index.names:
            hint = " That is the name of the index. Make it a column with reset_index()."
        elif any(name in other and not other.replace(".", "_").isidentifier() for other in known):
            hint += " A name with spaces or dashes goes in backticks."
        return AftsemError(f"There is no column named {name!r}.{hint}")

    def _attribute(self, node: Node) -> Any:
        owner = self.evaluate(node.args[0])
        try:
            return self._adopt(_attributes(to_series(owner), node.value))
        except AttributeError:
            raise AftsemError(
                f"{node.args[0].text!r} is {failures.described(owner)}, which has no attribute "
                f"{node.value!r}. Check the spelling."
            ) from None

    def _select_columns(self, node: Node) -> Any:
        """R's Z[, j]. The comma with nothing before it shows that positions count from 1."""
        source, selector = node.args[0], matrices.selector(node)
        owner = self._frame_in_data(source.label) if self.scope is not None else None
        owner = self.evaluate(source) if owner is None else owner
        if _is_data_frame(owner):
            names = Table(owner).names
            if selector.kind != "empty":
                chosen = matrices.positions(self.evaluate(selector), len(names), names)
                names = tuple(names[k] for k in chosen)
            return self._frame_columns(node, source, owner, names)
        if not is_column(owner):
            raise ColumnError(
                f"needs {source.text} to be a matrix with a row for each observation."
            )
        if self.scope is not None and source.kind == "name":
            self._check_shape(source.label, owner, is_matrix=True)
        if selector.kind == "empty":
            return owner
        return matrices.from_matrix(owner, self.evaluate(selector))

    def _index(self, node: Node) -> Any:
        if any(arg.kind == "empty" for arg in node.args):
            return self._select_columns(node)
        owner, *keys = (self.evaluate(arg) for arg in node.args)
        key = keys[0] if len(keys) == 1 else tuple(keys)
        if not is_frame(owner):
            if all(isinstance(k, (int, float)) for k in np.ravel(np.asarray(key, dtype=object))):
                raise ColumnError(
                    "has a position, which R counts from 1 and Python from 0. Ask for "
                    "the value itself, as in quantile(x, 0.25)."
                )
            return self._adopt(to_series(owner)[key])
        name = key[0] if isinstance(key, list) and len(key) == 1 else key
        if str(name) not in Table(owner):
            hint = suggestion(name, Table(owner).names)
            raise AftsemError(f"{node.args[0].text!r} has no column named {name!r}.{hint}")
        if not is_vector(owner[name]):
            return self._remember(node, owner[name])
        self.memory.constants.pop(node.args[0].key, None)
        return self._read(node, str(name), self.table.admit(owner[name], node.text))

    def _call(self, node: Node) -> Any:
        if self.scope is not None and not callable(self.scope.get(node.function or "")):
            pitfalls.refuse_lacking(node.function or "")
        values = [self.evaluate(arg) for arg in node.args[1:]]
        if node.function == "as.Date":
            values = self._with_dates(
                node, values, len(values) == 1 and not has_year_first(values[0])
            )
        elif node.function in (*_TAKE_DATES, "ifelse"):
            values = self._with_dates(node, values, node.function != "ifelse")
        args = [v for keyword, v in zip(node.value, values, strict=True) if keyword is None]
        options = {keyword: v for keyword, v in zip(node.value, values, strict=True) if keyword}
        name = node.function or ""
        if name == "as.matrix" and len(values) == 1:
            if _is_data_frame(frame := values[0]):
                return self._frame_columns(node, node.args[1], frame, Table(frame).names)
            return values[0]
        if name == "Q":
            return self._quoted_column(node, args)
        if name in PLAIN or name in LEARNING:
            self.diagnostics += pitfalls.shadowed_function(name, self.scope or {})
            keys = [key.lower().replace(".", "_") for key in options]
            keys = [ALIASES.get((name, key), key) for key in keys]
            options = dict(zip(keys, options.values(), strict=True))
            result = self._builtin(node, name, args, options)
            if self.scope is not None:
                self.diagnostics += pitfalls.doubtful_values(node, values)
        else:
            pitfalls.check_contrast(name, args, options)
            result = self._foreign(node, args, options)
        if self.scope is not None and (difference := pitfalls.unlike_r(name, args, options)):
            statement, advice = difference
            self.diagnostics.append(warning("differs from r", f"{node.text!r} {statement}", advice))
        if not is_column(result):
            return self._remember(node, result)
        return self._record_undefined(node, result, values)

    def _quoted_column(self, node: Node, args: list[Any]) -> Any:
        if not args or not isinstance(args[0], (str, int, float)):
            raise failures.misused_quote(node)
        if (name := str(args[0])) not in self.table:
            raise self._unknown(name)
        return self._read(node, name, self.table[name])

    def _builtin(self, node: Node, name: str, args: list[Any], options: dict[str, Any]) -> Any:
        if name == "seq" and "from" in options:
            args = [options.pop("from"), *args]
        state = [self.memory.states.setdefault(node.key, {})] if name in LEARNING else []
        try:
            if self.scope is not None:
                pitfalls.check_arguments(name, args, options)
            function = PLAIN.get(name) or LEARNING[name]
            pitfalls.check_signature(function, len(state) + len(args), tuple(options))
            result = function(*state, *args, **options)
        except ColumnError as error:
            blamed = node.args[1] if isinstance(error, ContentError) else node
            raise error.about(blamed.label) from None
        on_columns = any(map(is_column, [*args, *options.values()]))
        if isinstance(result, np.ndarray) and not on_columns:
            return result.tolist()
        return self._adopt(result)

    def _foreign(self, node: Node, args: list[Any], options: dict[str, Any]) -> Any:
        function = self._callable(node.args[0])
        pitfalls.check_numpy_size(function, args, options, self.table.length or 0)
        self.foreign = self.foreign or not isinstance(function, np.ufunc)
        if isinstance(function, np.ufunc):
            args = [as_number(arg) if is_column(arg) else arg for arg in args]
        keywords = {key: to_series(value) for key, value in options.items()}
        try:
            result = function(*map(to_series, args), **keywords)
        except (AftsemError, ColumnError, MemoryError):
            raise
        except Exception as error:
            raise failures.failed_function(node, error) from error
        constant = node.args[0].key in self.memory.constants
        if constant and not any(map(is_column, [*args, *options.values()])):
            return self._remember(node, result)
        result = self._adopt(result)
        # Python's functions cannot be handed a missing truth value, so it is restored afterwards.
        for arg in [*args, *options.values()]:
            if isinstance(arg, BooleanArray) and is_column(result) and arg.isna().any():
                result = to_column(to_series(result).mask(arg.isna()))
        return result

    def _callable(self, node: Node) -> Any:
        if node.kind == "name" and "." not in node.value and self.scope is not None:
            function = self.scope.get(node.value, constants_with(node.value).get(node.value))
            if not callable(function) or isinstance(function, ModuleType):
                raise AftsemError(
                    f"There is no function named {node.value!r}."
                    + suggestion(node.value, [*PLAIN, *LEARNING])
                )
            return self._remember(node, _snapshot(function))
        if not callable(function := self.evaluate(node)):
            raise AftsemError(
                f"{node.text!r} is {failures.described(function)}, not a function. Put an operator "
                "between it and the bracket that follows."
            )
        return function

    def _adopt(self, result: Any) -> Any:
        """A result with one value for each row is a column; any other vector is a constant."""
        if isinstance(result, np.ndarray) and result.ndim == 0:
            return result.item()
        if isinstance(result, list) or not is_vector(result):
            return result
        is_for_rows = len(result) == self.table.length
        return to_column(result) if is_for_rows else np.asarray(result).tolist()

    def _record_undefined(self, node: Node, result: Any, inputs: list[Any]) -> Any:
        may_give_missing = node.function in ("ifelse", "cut", "I")
        if not may_give_missing and (rows := pitfalls.undefined_rows(result, inputs)) is not None:
            self.undefined.append((node, rows))
        return result


def _is_data_frame(value: Any) -> bool:
    return is_frame(value) and not isinstance(value, Mapping)


def _snapshot(function: Any) -> Any:
    """A copy of a notebook's function that later changes to its global variables do not reach."""
    if not isinstance(function, FunctionType):
        return function
    import cloudpickle

    try:
        return pickle.loads(cloudpickle.dumps(function))
    except (pickle.PicklingError, TypeError):  # it holds something like an open file
        return function


def _attributes(value: Any, path: str) -> Any:
    return reduce(getattr, path.split("."), value) if path else value


def is_logarithm(node: Node) -> bool:
    return function_name(node) in _ELEMENTWISE_LOGS


def function_name(node: Node) -> str:
    """The name of a called function, the same for R's spelling and NumPy's."""
    return (node.function or "").removeprefix("np.").removeprefix("numpy.")
