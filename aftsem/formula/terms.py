"""From the right side of a formula to its terms."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache

from ..errors import AftsemError, suggestion
from .language.formulaic_bridge import expand_terms
from .language.limits import MAX_SELECTED_FROM, MAX_TERMS
from .language.syntax import Node, parse_expression, quoted_column_node

SPECIALS = ("offset", "strata", "cluster")


@dataclass(frozen=True)
class Terms:
    variables: tuple[Node, ...]
    terms: tuple[tuple[int, ...], ...]  # each a product of variables
    specials: dict[str, tuple[Node, ...]]  # the arguments of offset(), strata() and cluster()

    @property
    def crossed_strata(self) -> list[Node]:
        """The strata() that are part of an interaction."""
        return [node for node in self.variables if node.key.startswith("strata (")]


@lru_cache(maxsize=16)
def find_terms(
    right: Node, others: tuple[str, ...], columns: tuple[str, ...], selects: bool = False
) -> Terms:
    """Expand the right side. `others` is what ``.`` stands for."""
    algebra = _Algebra(others, columns, MAX_SELECTED_FROM if selects else MAX_TERMS)
    text, _ = algebra.write(right)
    expanded = expand_terms(text)
    nodes = algebra.nodes
    specials: dict[str, tuple[Node, ...]] = dict.fromkeys(SPECIALS, ())
    seen: set[Node] = set()
    for term in expanded:
        for node in (nodes[k] for k in term if nodes[k].function in SPECIALS):
            if len(term) > 1 and node.function != "strata":
                raise AftsemError(
                    f"{node.text} cannot be part of an interaction. For a slope in each group, "
                    f"write x:factor(group) + {node.text}."
                )
            if any(node.value) or len(node.args) < 2:
                raise AftsemError(f"{node.text} takes columns only, as in {node.function}(x).")
            if node not in seen:
                seen.add(node)
                specials[str(node.function)] += node.args[1:]
    reserved = {arg.key for args in specials.values() for arg in args} & algebra.only_from_dot
    ordinary = [
        term
        for term in expanded
        if not all(nodes[k].function in SPECIALS for k in term)
        and not any(nodes[k].key in reserved for k in term)
    ]
    position = {k: new for new, k in enumerate(sorted({k for term in ordinary for k in term}))}
    renumbered = tuple(tuple(position[k] for k in term) for term in ordinary)
    return Terms(tuple(_as_covariate(nodes[k]) for k in position), renumbered, specials)


def _as_covariate(node: Node) -> Node:
    """In an interaction, strata() also stands for the factor of its groups."""
    if node.function != "strata":
        return node
    groups = ", ".join(arg.text for arg in node.args[1:])
    if len(node.args) > 2:
        groups = f"interaction({groups}, sep=', ', drop=TRUE)"
    return replace(parse_expression(f"factor({groups})"), text=node.text, key=node.key)


class _Algebra:
    """Rewrites a formula over placeholders, bounding its number of terms on the way."""

    def __init__(self, others: tuple[str, ...], columns: tuple[str, ...], most: int) -> None:
        self.others, self.columns, self.most = others, columns, most
        self.nodes: list[Node] = []
        self.positions: dict[str, int] = {}
        self.only_from_dot: set[str] = set()
        self.removing = False

    def variable(self, node: Node, from_dot: bool = False) -> str:
        if node.key not in self.positions:
            self.positions[node.key] = len(self.nodes)
            self.nodes.append(node)
            if from_dot:
                self.only_from_dot.add(node.key)
            elif self.removing and node.kind == "name" and node.value not in self.columns:
                hint = suggestion(node.value, self.columns)
                raise AftsemError(f"There is no column named {node.value!r} to remove.{hint}")
        if not from_dot:
            self.only_from_dot.discard(node.key)
        return f"v{self.positions[node.key]}"

    def write(self, node: Node) -> tuple[str, int]:
        text, size = self._write(node)
        if size > self.most:
            raise AftsemError(
                f"The formula expands to as many as {size:,} terms; the limit is {self.most:,}. "
                "Use fewer variables or lower-order interactions."
            )
        return text, size

    def _write(self, node: Node) -> tuple[str, int]:
        if node.kind == "literal":
            if node.value not in (0, 1):
                raise AftsemError(
                    f"{node.text} is not a term. Arithmetic goes inside I(), as in I(2 * x)."
                )
            return "1", 0  # no model has an intercept column, so 0 and 1 mean the same
        if node.kind == "dot":
            if not self.others:
                raise AftsemError("'.' stands for the other columns of data, and there are none.")
            names = [self.variable(quoted_column_node(name), from_dot=True) for name in self.others]
            return _joined(" + ", names), len(names)
        if node.kind == "group":
            return self.write(node.args[0])
        if node.kind == "unary" and node.value != "!":
            text, size = self.write(node.args[0])
            return (text, size) if node.value == "+" else ("1", 0)
        if node.kind != "chain":
            return self.variable(node), 1
        if node.value[0] in ("+", "-"):
            return self._sum(node)
        if node.value == ("^",):
            return self._power(node)
        if set(node.value) <= {"*", "/", ":", "%in%"} and node.args[-1].function != "c":
            return self._product(node)
        if "|" in node.value:
            raise AftsemError(
                f"'|' is not supported in {node.text!r}. Use cluster(id) for grouped rows, "
                "or I(a | b) for a logical 'or'."
            )
        return self.variable(node), 1

    def _sum(self, node: Node) -> tuple[str, int]:
        parts, size = [], 0
        for symbol, arg in zip(("+", *node.value), node.args, strict=True):
            if symbol == "+" and arg.kind == "unary" and arg.value == "-":
                symbol, arg = "-", arg.args[0]
            self.removing, was_removing = self.removing or symbol == "-", self.removing
            text, count = self.write(arg)
            self.removing = was_removing
            if symbol == "+":
                parts.append(text)
                size += count
            elif text != "1" and parts:
                parts = [f"({_joined(' + ', parts)} - {text})"]
        return _joined(" + ", parts or ["1"]), size

    def _power(self, node: Node) -> tuple[str, int]:
        base, order = node.args
        if order.kind != "literal" or not isinstance(order.value, int) or order.value < 1:
            raise AftsemError(f"In {node.text!r} the power must be a positive whole number.")
        text, size = self.write(base)
        if size == 1 and order.value > 1:
            raise AftsemError(
                f"In a formula {node.text!r} means crossing (interactions between terms), and "
                f"would be plain {base.text!r}. Write I({node.text}) for the power."
            )
        degree = max(min(order.value, size), 1)
        count = sum(math.comb(size, k) for k in range(1, min(degree, 20) + 1))
        return "(" + " * ".join([text] * degree) + ")", count

    def _product(self, node: Node) -> tuple[str, int]:
        written = [self.write(arg) for arg in node.args]
        if any(count == 0 for _, count in written):
            raise AftsemError(f"{node.text!r} is not a term. Arithmetic goes inside I().")
        text, size = written[0]
        for symbol, (other, count) in zip(node.value, written[1:], strict=True):
            if symbol == "%in%":
                # R nests within all the right side's variables at once, and adds no main effect.
                text = f"({':'.join([text, *_variables_in(other)])})"
            elif symbol == "/" and "-" in text and not _variables_in(text):
                raise AftsemError(f"In {node.text!r}, no term is left before '/'. Add one.")
            else:
                text = f"({text} {symbol} {other})"
                sizes = {":": size * count, "/": size + count, "*": size * count + size + count}
                size = sizes[symbol]
        return text, size


def _variables_in(algebra: str) -> list[str]:
    """The placeholders that remain once the terms are expanded, in the order written."""
    remaining = {f"v{k}" for term in expand_terms(algebra) for k in term}
    return [name for name in dict.fromkeys(re.findall(r"v\d+", algebra)) if name in remaining]


def _joined(symbol: str, parts: list[str]) -> str:
    """Bracket a long sum as a balanced tree, which formulaic expands in n log n."""
    if len(parts) <= 8:
        return parts[0] if len(parts) == 1 else f"({symbol.join(parts)})"
    half = len(parts) // 2
    return f"({_joined(symbol, parts[:half])}{symbol}{_joined(symbol, parts[half:])})"
