"""Parse R's expressions, with the Python spellings that formulaic's users know."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

from ...errors import AftsemError
from .limits import MAX_CHARACTERS, MAX_NESTING

_TOKEN = re.compile(
    r"""(?P<space>\s+|\w+::)
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
      | (?P<name>\.?[^\W\d][\w.]*|\.)
      | (?P<quoted>`[^`]+`)
      | (?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<symbol>%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^:~<>=!&|$%,()\[\]{}])""",
    re.VERBOSE,
)
_SYNONYMS = {
    "**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "in": "%in%", "%": "%%", "//": "%/%",
}  # fmt: skip
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_NOT, _SIGN, _POWER = 4, 10, 11
_PRECEDENCE = {
    "|": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5), "+": 6, "-": 6, "*": 7, "/": 7,
    "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": _POWER,
}  # fmt: skip
_PYTHON_PRODUCTS = ("%", "//")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Node:
    """A piece of an expression.

    `value` is a literal, a name, a unary operator, a chain's operators, or the keywords of a
    call or an index (whose first argument is the function or what is indexed). Chains are flat, so
    long sums need no recursion.
    """

    kind: str
    value: Any
    args: tuple[Node, ...]
    text: str  # as the user wrote it
    key: str  # without spaces or backticks: what makes two mentions the same

    @property
    def function(self) -> str | None:
        named = self.kind == "call" and self.args[0].kind == "name"
        return self.args[0].value if named else None

    @property
    def label(self) -> str:
        return self.value if self.kind == "name" else self.text

    def walk(self) -> Iterator[Node]:
        """This node and all below it, but for the names of functions."""
        yield self
        for arg in self.args[1 if self.function else 0 :]:
            yield from arg.walk()


def column_node(name: str) -> Node:
    return Node("name", name, (), name, name)


def quoted_column_node(name: str) -> Node:
    """With the text by which a formula would name the column, for advice that quotes it."""
    is_plain = name.replace(".", "_").isidentifier()
    return Node("name", name, (), name if is_plain else f"`{name}`", name)


@lru_cache(maxsize=64)
def parse_formula(source: str) -> tuple[Node | None, Node]:
    """The two sides of a formula. The left one is None if there is nothing before ``~``."""
    parser = _Parser(source)
    left = None if parser.peek().text == "~" else parser.expression()
    if parser.peek().kind == "end":
        raise AftsemError(f"The formula {source!r} has no '~'. Write 'Surv(time, status) ~ x'.")
    parser.expect("~")
    return left, parser.last_expression()


def parse_expression(source: str) -> Node:
    return _Parser(source).last_expression()


class _Parser:
    def __init__(self, source: str) -> None:
        if len(source) > MAX_CHARACTERS:
            raise AftsemError(
                f"The formula has {len(source):,} characters; the limit is {MAX_CHARACTERS:,}. "
                "'~ .' stands for all the other columns."
            )
        self.source = source
        self.tokens = list(self._tokenize())
        self.position = 0
        self.depth = 0

    def _tokenize(self) -> Iterator[_Token]:
        at = 0
        while at < len(self.source):
            match = _TOKEN.match(self.source, at)
            if match is None:
                if self.source[at] in "`'\"":
                    self.fail(at, "this quote is never closed")
                self.fail(at, "unexpected character (an odd name goes in backticks)")
            if match.lastgroup != "space":
                yield _Token(str(match.lastgroup), match.group(), at, match.end())
            at = match.end()
        yield _Token("end", "", at, at)

    def fail(self, at: int, cause: str) -> NoReturn:
        where = f"at {self.source[at : at + 25]!r}" if self.source[at:].strip() else "at its end"
        excerpt = self.source[max(0, at - 70) : at + 70]
        raise AftsemError(f"Cannot read {excerpt!r} {where}: {cause}.")

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> _Token:
        token = self.peek()
        self.position += 1
        return token

    def accept(self, *texts: str) -> bool:
        """Take the next token if it is one of these."""
        found = self.peek().text in texts
        self.position += found
        return found

    def expect(self, text: str) -> None:
        token = self.take()
        if token.text == "=":
            self.fail(token.start, "write '==' to compare")
        if token.text != text:
            wanted = repr(text) if text else "an operator (a name with spaces goes in backticks)"
            self.fail(token.start, f"expected {wanted}")

    def node(self, first: int, kind: str, value: Any, *args: Node) -> Node:
        tokens = self.tokens[first : self.position]
        text = re.sub(r"\s*\n\s*", " ", self.source[tokens[0].start : tokens[-1].end])
        return Node(kind, value, args, text, " ".join(t.text.strip("`") for t in tokens))

    def last_expression(self) -> Node:
        node = self.expression()
        self.expect("")
        return node

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise AftsemError(
                f"The formula is nested more than {MAX_NESTING} deep, which is the limit. "
                "Compute the term as a column first."
            )

    def operator(self) -> tuple[str, int]:
        token = self.peek()
        symbol = _SYNONYMS.get(token.text, token.text)
        return symbol, _PRECEDENCE.get("*" if token.text in _PYTHON_PRODUCTS else symbol, 0)

    def expression(self, above: int = 0) -> Node:
        depth, first = self.depth, self.position
        self.descend()
        node = self.prefixed()
        while (level := self.operator()[1]) > above:
            symbols, operands = [], [node]
            while self.operator()[1] == level:
                symbols.append(self.operator()[0])
                self.take()
                operands.append(self.expression(_SIGN if level == _POWER else level))
            node = self.node(first, "chain", tuple(symbols), *operands)
        self.depth = depth
        return node

    def prefixed(self) -> Node:
        first, text = self.position, self.peek().text
        if self.accept("-", "+", "~"):
            return self.node(first, "unary", text.replace("~", "!"), self.expression(_SIGN))
        starts_operand = self.peek(1).kind == "name" or self.peek(1).text == "("
        if self.accept("!") or (starts_operand and self.accept("not")):
            return self.node(first, "unary", "!", self.expression(_NOT))
        node = self.atom()
        while (longer := self.suffixed(first, node)) is not None:
            node = longer
            self.descend()
        return node

    def suffixed(self, first: int, node: Node) -> Node | None:
        token = self.peek()
        if self.accept("("):
            keywords, args = self.arguments(")")
            return self.node(first, "call", keywords, node, *args)
        if self.accept("["):
            keywords, args = self.arguments("]", may_omit=True)
            return self.node(first, "index", keywords, node, *args)
        if self.accept("$"):
            member = self.take()
            if member.kind not in ("name", "quoted"):
                self.fail(member.start, "expected a column's name after '$'")
            name = self.node(self.position - 1, "literal", member.text.strip("`"))
            return self.node(first, "index", None, node, name)
        if token.kind == "name" and re.match(r"\.\w", token.text):
            self.take()
            return self.node(first, "attribute", token.text[1:], node)
        return None

    def atom(self) -> Node:
        first, token = self.position, self.take()
        if token.kind == "number":
            digits = token.text.rstrip("L")
            whole = digits.isdigit() and len(digits) < 40  # long identifiers stay exact
            return self.node(first, "literal", int(digits) if whole else float(digits))
        if token.kind == "string":
            return self.node(first, "literal", re.sub(r"""\\(["'\\])""", r"\1", token.text[1:-1]))
        if token.kind in ("name", "quoted"):
            return self.node(first, "dot" if token.text == "." else "name", token.text.strip("`"))
        if token.text in ("(", "{"):
            keywords, items = self.arguments(")" if token.text == "(" else "}")
            if any(keywords) or not items:
                self.fail(token.start, "expected a value here (write '==' to compare)")
            kind = "list" if len(items) > 1 else "group" if token.text == "(" else "braces"
            return self.node(first, kind, None, *items)
        if token.text == "[":
            return self.node(first, "list", None, *self.arguments("]")[1])
        self.fail(token.start, "expected a name, a number or '('")

    def arguments(
        self, closer: str, may_omit: bool = False
    ) -> tuple[tuple[str | None, ...], list[Node]]:
        keywords: list[str | None] = []
        args: list[Node] = []
        while self.peek().text != closer or (may_omit and args):
            keyword = None
            if self.peek().kind == "name" and self.peek(1).text == "=":
                if self.peek().text in keywords:
                    self.fail(self.peek().start, "this argument is given twice")
                keyword = self.take().text
                self.take()
            keywords.append(keyword)
            if may_omit and self.peek().text in (",", closer):
                args.append(Node("empty", None, (), "", ""))  # as in Z[, 1]
            elif closer == "]" and self.accept(":"):
                args.append(self.node(self.position - 1, "literal", slice(None)))
            else:
                args.append(self.expression())
            if not self.accept(","):
                break
        self.expect(closer)
        return tuple(keywords), args
