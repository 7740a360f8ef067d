"""R's term algebra: multiply a formula out into an ordered list of terms."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_

from pymisaem.errors import InputError
from pymisaem.tables.formula.nodes import Call, Chain, Dot, Literal, Name, Node, Prefix
from pymisaem.tables.formula.parser import parse
from pymisaem.tables.formula.tokens import syntax_error
from pymisaem.tables.limits import MAX_COLUMNS, MAX_EXPANSION


@dataclass(frozen=True)
class Terms:
    """A formula multiplied out."""

    response: Node
    intercept: bool
    variables: tuple[Node, ...]  # those that some term uses, in order of first mention
    terms: tuple[tuple[int, ...], ...]  # positions in `variables`; main effects first
    offsets: tuple[Node, ...]
    typed: tuple[str, ...]  # the columns spelled out in the formula, removed ones too

    @property
    def strata(self) -> list[int]:
        """The variables that give a Cox model separate baselines."""
        return [k for k, node in enumerate(self.variables) if is_strata(node)]

    def inputs(self) -> tuple[str, ...]:
        """Name the columns that a prediction reads."""
        nodes = (*self.variables, *self.offsets)
        return tuple(dict.fromkeys(name for node in nodes for name in node.columns()))


def is_strata(node: Node) -> bool:
    """Tell whether an expression is a call of ``strata()``."""
    return isinstance(node, Call) and node.function in ("strata", "survival::strata")


@lru_cache(maxsize=64)
def expand(formula: str, dot: tuple[str, ...]) -> Terms:
    """Multiply `formula` out, with ``.`` standing for the columns `dot`."""
    response, right = parse(formula)
    algebra = _Algebra(formula, dot)
    masks = sorted(algebra.terms(right), key=int.bit_count)
    used = _members(reduce(or_, masks, 0))
    position = {bit: place for place, bit in enumerate(used)}
    variables = tuple(algebra.nodes[bit] for bit in used)
    for node in variables:
        if str(node) == str(response):
            raise syntax_error(formula, node.start, f"the outcome {node} cannot also be a term.")
    terms = tuple(tuple(position[bit] for bit in _members(mask)) for mask in masks)
    typed = (*response.columns(), *right.columns())
    offsets = tuple(algebra.offsets.values())
    return Terms(response, algebra.intercept, variables, terms, offsets, typed)


def _members(mask: int) -> list[int]:
    bits = []
    while mask:
        bits.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return bits


class _Algebra:
    """A term is a set of variables, held as the bits of an integer."""

    def __init__(self, formula: str, dot: tuple[str, ...]) -> None:
        self.formula = formula
        self.dot = dot
        self.nodes: list[Node] = []
        self.bits: dict[str, int] = {}
        self.offsets: dict[str, Node] = {}
        self.intercept = True
        self.formed = 0

    def terms(self, node: Node, adding: bool = True) -> list[int]:
        if isinstance(node, Dot):
            return self.distinct(self.variable(Name(node.start, name)) for name in self.dot)
        if isinstance(node, Literal):
            if node.value not in (0, 1):
                raise self.refuse(node, f"{node} is not a term. {_hint(node)}")
            self.intercept = bool(node.value) == adding
            return []
        if isinstance(node, Prefix) and node.operator != "!":
            return self.total([(node.operator, node.operand)], adding)
        if isinstance(node, Chain) and node.rest[0][0] not in ("<", ">", "<=", ">=", "==", "!="):
            return self.chain(node, adding)
        if isinstance(node, Call) and not node.function:
            return self.terms(node.arguments[0], adding)
        if isinstance(node, Call) and node.function == "offset":
            if not adding:
                raise self.refuse(node, "an offset cannot be removed. Write + offset(-x).")
            self.offsets[str(node)] = node
            return []
        return [self.variable(node)]

    def chain(self, node: Chain, adding: bool) -> list[int]:
        operators = {operator for operator, _ in node.rest}
        if "|" in operators:
            problem = "random effects are not supported: see cluster=. For 'or', write I(a | b)."
            raise self.refuse(node, problem)
        if operators & {"&", "%%", "%/%"}:
            return [self.variable(node)]
        if operators <= {"+", "-"}:
            return self.total([("+", node.first), *node.rest], adding)
        left = self.terms(node.first, adding)
        self.check_multiplicand(node.first, left)
        for operator, operand in node.rest:
            left = self.combine(left, operator, operand, adding)
        return left

    def total(self, operands: list[tuple[str, Node]], adding: bool) -> list[int]:
        terms: dict[int, None] = {}
        for sign, operand in operands:
            for term in self.terms(operand, adding == (sign == "+")):
                if sign == "+":
                    terms[term] = None
                else:
                    terms.pop(term, None)
        return self.distinct(terms)

    def combine(self, left: list[int], operator: str, node: Node, adding: bool) -> list[int]:
        if operator == "^":
            return self.power(left, node)
        right = self.terms(node, adding)
        self.check_multiplicand(node, right)
        if operator == "%in%":
            return self.product(left, [reduce(or_, right)])
        if operator == "/":
            return self.distinct(left + self.product([reduce(or_, left)], right))
        product = self.product(left, right)
        return product if operator == ":" else self.distinct(left + right + product)

    def power(self, base: list[int], node: Node) -> list[int]:
        order = node.value if isinstance(node, Literal) else None
        if not isinstance(order, float) or order < 1 or not order.is_integer():
            problem = "^ takes a whole number, the order of interaction. For a power write I(x^p)."
            raise self.refuse(node, problem)
        terms = base
        for _ in range(int(order) - 1):
            before, terms = terms, self.product(base, terms)
            if terms == before:
                break
        return terms

    def product(self, left: list[int], right: list[int]) -> list[int]:
        self.spend(len(left) * len(right))
        return self.within_limit(list(dict.fromkeys(a | b for a in left for b in right)))

    def distinct(self, terms: Iterable[int]) -> list[int]:
        unique = self.within_limit(list(dict.fromkeys(terms)))
        self.spend(len(unique))
        return unique

    def variable(self, node: Node) -> int:
        bit = self.bits.setdefault(str(node), len(self.nodes))
        if bit == len(self.nodes):
            self.within_limit(self.nodes)
            self.nodes.append(node)
        return 1 << bit

    def check_multiplicand(self, node: Node, terms: list[int]) -> None:
        if any(isinstance(part, Call) and part.function == "offset" for part in node.walk()):
            raise self.refuse(node, "an offset cannot be part of an interaction. Add it with +.")
        if not terms:
            raise self.refuse(node, f"{node} holds no term to interact with. {_hint(node)}")

    def spend(self, count: int) -> None:
        self.formed += count
        if self.formed > MAX_EXPANSION:
            raise _too_large()

    def within_limit(self, items: list) -> list:
        if len(items) > MAX_COLUMNS:
            raise _too_large()
        return items

    def refuse(self, node: Node, problem: str) -> InputError:
        return syntax_error(self.formula, node.start, problem)


def _hint(node: Node) -> str:
    name = node.value if isinstance(node, Literal) and isinstance(node.value, str) else node
    return f"Put arithmetic inside I(), and a column's name in back-quotes: `{name}`."


def _too_large() -> InputError:
    return InputError(
        f"The formula expands to too many terms; the limit is {MAX_COLUMNS:,}. "
        "Name fewer columns, or lower the order of the interactions."
    )
