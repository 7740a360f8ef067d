"""Parse a formula by precedence climbing, with R's precedences."""

import math
from functools import lru_cache

from pymisaem.errors import InputError
from pymisaem.tables.formula.nodes import (
    Call,
    Chain,
    Dot,
    Literal,
    Name,
    Node,
    Prefix,
    enquote,
    r_number,
)
from pymisaem.tables.formula.tokens import Token, syntax_error, tokenize
from pymisaem.tables.limits import MAX_FORMULA_LENGTH, MAX_NESTING

_LOOSEST_FIRST = ["|", "&", "", "< > <= >= == !=", "+ -", "* /", "%in% %% %/%", ":", "", "^"]
_INFIX = {op: level for level, group in enumerate(_LOOSEST_FIRST) for op in group.split()}
_PREFIX = {"!": 2, "-": 8, "+": 8}
_CONSTANTS = {"TRUE": True, "FALSE": False, "NA": None, "Inf": math.inf}


def parse(formula: str) -> tuple[Node, Node]:
    """Return the syntax trees of the two sides of ``outcome ~ terms``."""
    if not isinstance(formula, str):
        raise InputError(
            f'The formula must be text such as "y ~ a + b", not a {type(formula).__name__}.'
        )
    if len(formula) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"The formula has {len(formula):,} characters; the limit is {MAX_FORMULA_LENGTH:,}. "
            'Write "y ~ ." to use every column.'
        )
    return _parse(formula)


def parse_expression(text: str, what: str) -> Node:
    """Return the syntax tree of one expression, which errors call `what`."""
    if not isinstance(text, str) or len(text) > MAX_FORMULA_LENGTH:
        raise InputError(f"Give {what} as text, of up to {MAX_FORMULA_LENGTH:,} characters.")
    try:
        parser = _Parser(text)
        node = parser.expression()
        if parser.token.kind != "end":
            raise parser.unexpected("an operator such as +")
    except InputError as error:
        raise InputError(str(error).replace("the formula", what, 1)) from None
    return node


@lru_cache(maxsize=64)
def _parse(formula: str) -> tuple[Node, Node]:
    parser = _Parser(formula)
    if parser.at("~") or not any(token[:2] == ("symbol", "~") for token in parser.tokens):
        raise syntax_error(formula, 0, 'it needs an outcome, then ~, then terms: "y ~ a + b".')
    left = parser.expression()
    parser.expect("~")
    right = parser.expression()
    if parser.token.kind != "end":
        raise parser.unexpected("an operator such as +")
    return left, right


class _Parser:
    def __init__(self, formula: str) -> None:
        self.formula = formula
        self.tokens = tokenize(formula)
        self.position = 0
        self.depth = 0

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def at(self, symbol: str, ahead: int = 0) -> bool:
        return self.tokens[self.position + ahead][:2] == ("symbol", symbol)

    def expect(self, symbol: str) -> None:
        if not self.at(symbol):
            raise self.unexpected(repr(symbol))
        self.take()

    def unexpected(self, wanted: str) -> InputError:
        kind, text, start = self.token
        problem = f"expected {wanted}, found {'the end' if kind == 'end' else repr(text[:40])}."
        if kind in ("name", "number"):
            problem += " Put a name that has spaces or starts with a digit in back-quotes."
        return syntax_error(self.formula, start, problem)

    def level(self) -> int:
        return _INFIX.get(self.token.text, -1) if self.token.kind == "symbol" else -1

    def expression(self, loosest: int = 0) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            problem = f"it is nested more than {MAX_NESTING} deep. Compute the term as a column."
            raise syntax_error(self.formula, self.token.start, problem)
        node = self.operand()
        while self.level() >= loosest:
            node = self.chain(node, self.level())
        self.depth -= 1
        return node

    def chain(self, first: Node, level: int) -> Node:
        rest: list[tuple[str, Node]] = []
        while self.level() == level:
            if rest and level == _INFIX["<"]:
                problem = "comparisons cannot be chained. Write a < x & x < b."
                raise syntax_error(self.formula, self.token.start, problem)
            operator = self.take().text
            rest.append((operator, self.expression(level if operator == "^" else level + 1)))
        return Chain(first.start, first, tuple(rest))

    def operand(self) -> Node:
        kind, text, start = self.token
        if self.at("("):
            self.take()
            inside = self.expression()
            self.expect(")")
            return Call(start, "", (inside,), ("",))
        if kind == "symbol" and text in _PREFIX:
            self.take()
            return Prefix(start, text, self.expression(_PREFIX[text]))
        if kind in ("symbol", "end"):
            raise self.unexpected("a column's name or a number")
        token = self.take()
        return self.call(token) if kind == "name" and self.at("(") else _leaf(token)

    def call(self, function: Token) -> Node:
        self.take()
        arguments: list[Node] = []
        keywords = []
        while not self.at(")"):
            if arguments and not self.at(","):
                raise self.unexpected("',' or ')'")
            self.position += bool(arguments)
            named = self.token.kind == "name" and self.at("=", ahead=1)
            keywords.append(self.token.text if named else "")
            self.position += 2 * named
            arguments.append(self.switch() if named else self.expression())
        self.take()
        return Call(function.start, function.text, tuple(arguments), tuple(keywords))

    def switch(self) -> Node:
        """Read a named argument, where T and F are R's short forms and not columns."""
        node = self.expression()
        if isinstance(node, Name) and node.name in ("T", "F"):
            return Literal(node.start, node.name == "T", node.name)
        return node


def _leaf(token: Token) -> Node:
    kind, text, start = token
    if kind == "number":
        value = float(text.rstrip("L"))
        return Literal(start, value, r_number(value))
    if kind == "string":
        return Literal(start, text, enquote(text, '"'))
    if kind == "name" and text in _CONSTANTS:
        return Literal(start, _CONSTANTS[text], text)
    return Dot(start) if (kind, text) == ("name", ".") else Name(start, text)
