"""Read linear constraints, such as ``a = b = 0, (c - d) / 2 = -1e-3``, as statsmodels does."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..errors import AftsemError, listing, suggestion

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_OPERATOR = re.compile(r"\*\*|==|[-+*/^=,()\[\]]")
_WORD = re.compile(r"[\w.:]+")
_SYNONYMS = {"**": "^", "==": "=", "[": "(", "]": ")"}
_NAME_ENDS = r"(?![\w.])"


@dataclass(frozen=True)
class _Equations:
    """Forms that must be zero. The outer sides are kept so that a chain of ``=`` can go on."""

    rows: list[np.ndarray]
    first: np.ndarray | None = None
    last: np.ndarray | None = None


# An array is a linear form: a multiplier for each coefficient, and then a constant.
_Value = np.ndarray | _Equations


def read_constraints(text: str, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and q of ``R b = q``. A form with no ``=`` is set to zero."""
    reader = _Reader(text, names)
    try:
        with np.errstate(all="ignore"):  # the caller refuses what is not finite
            rows = np.array(_rows(reader.constraints()))
    except RecursionError:
        raise reader.error("is nested too deeply") from None
    if reader.tokens:
        raise reader.error("has an operator missing, or a bracket too many")
    return rows[:, :-1], 0.0 - rows[:, -1]


def _rows(value: _Value) -> list[np.ndarray]:
    return value.rows if isinstance(value, _Equations) else [value]


class _Reader:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str, names: list[str]) -> None:
        self.text, self.names = text, names
        self.tokens: list[str | np.ndarray] = []
        rest = text.strip()
        while rest:
            token, length = self._token(rest)
            self.tokens.append(token)
            rest = rest[length:].lstrip()

    def error(self, problem: str) -> AftsemError:
        example = self.names[0] if self.names else "x"
        return AftsemError(
            f"The hypothesis {self.text!r} {problem}. Write it like '{example} = 0', "
            f"with the coefficients {listing(self.names)}."
        )

    def _token(self, rest: str) -> tuple[str | np.ndarray, int]:
        form = np.zeros(len(self.names) + 1)
        if found := self._name(rest):
            length, position = found
            form[position] = 1
            return form, length
        if match := _NUMBER.match(rest):
            form[-1] = float(match[0])
            return form, match.end()
        if match := _OPERATOR.match(rest):
            return _SYNONYMS.get(match[0], match[0]), match.end()
        if match := _WORD.match(rest.lstrip("`")):
            hint = suggestion(match[0], self.names)
            raise AftsemError(f"{self.error('names an unknown coefficient')}{hint}")
        raise self.error(f"holds {rest[0]!r}, but only equations can be tested")

    def _name(self, rest: str) -> tuple[int, int] | None:
        """The length and index of the longest name that starts `rest`. Exact spelling wins ties."""
        found = []
        for position, name in enumerate(self.names):
            if not rest.lstrip("`").startswith(name.lstrip("`")[:1]):
                continue
            # Spaces around a name's punctuation are free: I(age ^ 2) is I(age^2).
            spaced = r"\s*".join(map(re.escape, re.findall(r"[\w.]+|\S", name)))
            for exact, pattern in enumerate((spaced, re.escape(name))):
                if not exact and "(" not in name:
                    continue
                if match := re.match(f"`{pattern}`|{pattern}{_NAME_ENDS}", rest):
                    found.append((match.end(), exact, position))
        if not found:
            return None
        length, _, position = max(found)
        return length, position

    def _take(self, *operators: str) -> str | None:
        if self.tokens and isinstance(self.tokens[0], str) and self.tokens[0] in operators:
            return str(self.tokens.pop(0))
        return None

    def _form(self, value: _Value | None) -> np.ndarray:
        if not isinstance(value, np.ndarray):
            raise self.error("uses an equation or a list where a number belongs")
        return value

    def constraints(self) -> _Value:
        value = self._chain()
        while self._take(","):
            value = _Equations(_rows(value) + _rows(self._chain()))
        return value

    def _side(self, value: _Value) -> _Equations:
        return value if isinstance(value, _Equations) else _Equations([], value, value)

    def _chain(self) -> _Value:
        value = self._sum()
        while self._take("="):
            left, right = self._side(value), self._side(self._sum())
            link = self._form(left.last) - self._form(right.first)
            value = _Equations([*left.rows, *right.rows, link], left.first, right.last)
        return value

    def _sum(self) -> _Value:
        value = self._product()
        while operator := self._take("+", "-"):
            left, right = self._form(value), self._form(self._product())
            value = left + right if operator == "+" else left - right
        return value

    def _constant(self, value: _Value) -> np.float64:
        form = self._form(value)
        if form[:-1].any():
            raise self.error(
                "is not linear: a coefficient can only be multiplied or divided by a number"
            )
        return np.float64(form[-1])

    def _product(self) -> _Value:
        value = self._signed()
        while operator := self._take("*", "/"):
            left, right = self._form(value), self._form(self._signed())
            if operator == "/":
                if not right.any():
                    raise self.error("divides by zero")
                value = left / self._constant(right)
            elif left[:-1].any():
                value = left * self._constant(right)
            else:
                value = right * self._constant(left)
        return value

    def _signed(self) -> _Value:
        if operator := self._take("+", "-"):
            form = self._form(self._signed())
            return form if operator == "+" else -form
        value = self._atom()
        if self._take("^"):
            power = self._constant(value) ** self._constant(self._signed())
            return np.append(np.zeros(len(self.names)), power)
        return value

    def _atom(self) -> _Value:
        if self._take("("):
            value = self.constraints()
            if not self._take(")"):
                raise self.error("has a bracket that is not closed")
            return value
        token = self.tokens.pop(0) if self.tokens else None
        if not isinstance(token, np.ndarray):
            raise self.error("has a coefficient or a number missing")
        return token
