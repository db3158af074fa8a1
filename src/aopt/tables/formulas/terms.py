"""The algebra of terms: `+ - * : / ^` on factors. An operation that was probably meant as arithmetic is refused."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from aopt.errors import InputError, warn
from aopt.tables.names import Token, closing
from aopt.tables.sizes import MAX_PARAMETERS, quoted, require_parameters


@dataclass(frozen=True)
class Factor:
    """A factor is one part of a term, and `code` is what formulaic evaluates for it.

    A power of one column has that column's alias as its `base`.
    """

    code: str
    categorical: bool = False
    base: str | None = field(default=None, compare=False)
    power: float = field(default=1, compare=False)
    from_quad: bool = field(default=False, compare=False)


Term = tuple[Factor, ...]
# Terms may be taken away again, so a formula gets some room beyond the limit while it is expanded.
_MOST_TERMS = 4 * MAX_PARAMETERS
_MOST_SHOWN = 200


def unique(terms: Iterable[Term]) -> list[Term]:
    """Return the terms without duplicates, in the order of their first appearance."""
    found: dict[frozenset[Factor], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        if len(found) > _MOST_TERMS:
            require_parameters(len(found))
    return list(found.values())


def shape(term: Term) -> frozenset[tuple[str, float]]:
    """Return the powers that a term multiplies, which are the same whether its columns are raw or coded."""
    return frozenset((factor.base or factor.code, factor.power) for factor in term)


def _products(left: Sequence[Term], right: Sequence[Term]) -> list[Term]:
    return unique(a + b for a, b in itertools.product(left, right))


def _numeric(terms: Sequence[Term]) -> set[Factor]:
    return {factor for term in terms for factor in term if not factor.categorical}


@dataclass(frozen=True)
class Sum:
    """Holds a sum of terms. `intercept` is None unless the sum has a 0 or a 1 that turns it off or on."""

    terms: list[Term]
    intercept: bool | None = None


class Parser:
    """Parses a formula by recursive descent with R's precedence. `atom` gives the terms of a column or a call."""

    def __init__(self, text: str, tokens: list[Token], atom: Callable[[list[Token]], list[Term]]) -> None:
        self._text = text
        self._tokens = tokens
        self._atom = atom
        self._position = self._depth = self._summand = 0

    def parse(self) -> Sum:
        model = self._sum()
        if self._position < len(self._tokens):
            self._unexpected()
        return model

    def _take(self, *symbols: str) -> str | None:
        token = self._tokens[self._position] if self._position < len(self._tokens) else None
        if token is None or token.kind != "other" or token.text not in symbols:
            return None
        self._position += 1
        return token.text

    def _unexpected(self) -> NoReturn:
        rest = self._tokens[self._position :]
        cause = f"{rest[0].text!r} is out of place" if rest else "it ends too early"
        raise InputError(
            f"the model {quoted(self._text)} cannot be evaluated: {cause}; write a sum of terms, like a + b + a:b"
        )

    def _shown(self, start: int) -> str:
        """Return the formula's text from token `start` to the end of the summand being read, for a message."""
        end = self._summand + 1
        while end < len(self._tokens):
            token = self._tokens[end]
            previous = self._tokens[end - 1]
            if previous.kind == "other" and previous.text in "([{":
                end = closing(self._tokens, end - 1) + 1
            elif token.kind == "other" and token.text in "+-" and previous.text not in ("^", "**", "+", "-"):
                break
            else:
                end += 1
        shown = "".join(token.text for token in self._tokens[start:end])
        return shown if len(shown) <= _MOST_SHOWN else f"{shown[:_MOST_SHOWN]}..."

    def _refuse(self, cause: str, start: int | None = None) -> NoReturn:
        shown = self._shown(self._summand if start is None else start)
        raise InputError(
            f"in a formula, {shown} is not arithmetic: {cause}; to compute it, write I({shown.replace(':', '*')})"
        )

    def _sum(self) -> Sum:
        terms: list[Term] = []
        intercept = None
        previous = self._position
        sign = self._take("+", "-") or "+"
        while True:
            while again := self._take("+", "-"):
                sign = "+" if again == sign else "-"
            start = self._position
            if self._depth == 0:
                self._summand = start
            part = self._product()
            if part.intercept is not None:
                intercept = part.intercept == (sign == "+")
            if sign == "+":
                terms += part.terms
                if len(terms) > 2 * _MOST_TERMS:
                    terms = unique(terms)
            elif part.terms:
                gone = set(map(shape, part.terms))
                if not gone & set(map(shape, terms)):
                    self._refuse(
                        "a minus takes a term out of the model, and there is none such",
                        None if self._depth else previous,
                    )
                terms = [term for term in terms if shape(term) not in gone]
            if (following := self._take("+", "-")) is None:
                return Sum(unique(terms), intercept)
            sign = following
            previous = start

    def _operand(self, part: Sum) -> list[Term]:
        if part.intercept is not None:
            self._refuse("0 and 1 only switch the intercept off and on")
        return part.terms

    def _crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        if _numeric(left) & _numeric(right):
            if min(len(left), len(right)) == 1:
                self._refuse("a factor crossed with itself is just that factor")
            warn(f"in {self._shown(self._summand)}, a factor crossed with itself is not its square; use quad(...)")
        return _products(left, right)

    def _product(self) -> Sum:
        part = self._interaction()
        while symbol := self._take("*", "/", "%in%", "in"):
            left = self._operand(part)
            right = self._operand(self._interaction())
            if symbol == "*":
                part = Sum(unique([*left, *right, *self._crossed(left, right)]))
                continue
            outer, inner = (left, right) if symbol == "/" else (right, left)
            if symbol == "/" and _numeric(left) and _numeric(right):
                shown = self._shown(self._summand)
                warn(
                    f"in a formula, {shown} means nesting (a/b is a + a:b), not division; for a ratio write I({shown})"
                )
            nested = self._crossed(unique([tuple(itertools.chain(*outer))]), inner)
            part = Sum(nested if symbol == "%in%" else unique([*outer, *nested]))
        return part

    def _interaction(self) -> Sum:
        part = self._power()
        while self._take(":"):
            other = self._power()
            # `(1 + x):g` is a line for each level of g.
            left, right = (
                [(), *one.terms] if one.intercept and one.terms and not _numeric(two.terms) else self._operand(one)
                for one, two in ((part, other), (other, part))
            )
            part = Sum(self._crossed(left, right))
        return part

    def _power(self) -> Sum:
        part = self._primary()
        while self._take("^", "**"):
            terms = self._operand(part)
            exponent = self._exponent()
            if len(terms) == 1 and not any(factor.categorical for factor in terms[0]):
                part = Sum([(_raised(terms[0], exponent),)])
                continue
            if not exponent.isdigit() or int(exponent) == 0:
                self._refuse("the power of a sum is the highest order of its interactions")
            crossed = terms
            for _ in range(min(int(exponent), len(terms)) - 1):
                crossed = _products(crossed, terms)
            if int(exponent) > 1 and len(crossed) == len(terms) and (_numeric(terms) or len(terms) == 1):
                self._refuse("a power crosses terms, and here that adds none")
            part = Sum(crossed)
        return part

    def _exponent(self) -> str:
        start = self._position
        self._take("-")
        if self._take("("):
            self._position = closing(self._tokens, self._position - 1)
        self._position += 1
        text = "".join(token.text for token in self._tokens[start : self._position])
        if not re.fullmatch(r"[-+/().\de]*\d[.)]*", text) or any(
            token.kind != "other" for token in self._tokens[start : self._position]
        ):
            self._refuse("its exponent is not a number")
        return text.strip("()") if text.strip("()").isdigit() else text

    def _primary(self) -> Sum:
        if self._take("("):
            self._depth += 1
            inner = self._sum()
            self._depth -= 1
            return inner if self._take(")") else self._unexpected()
        if self._position == len(self._tokens):
            self._unexpected()
        start = self._position
        token = self._tokens[self._position]
        if token.kind == "other" and re.match(r"\.?\d", token.text):
            self._position += 1
            if token.text not in ("0", "1"):
                self._refuse("a number is no term")
            return Sum([], token.text == "1")
        if token.kind == "other" and token.text not in ".{":
            self._unexpected()
        self._position = closing(self._tokens, start + 1 if token.kind == "function" else start) + 1
        return Sum(self._atom(self._tokens[start : self._position]))


def _raised(term: Term, exponent: str) -> Factor:
    codes = [f"({factor.code[1:-1]})" if factor.code.startswith("{") else factor.code for factor in term]
    base = codes[0] if len(term) == 1 else f"({'*'.join(codes)})"
    plain = len(term) == 1 and term[0].power == 1 and exponent.isdigit()
    return Factor(f"I({base}**{exponent})", base=term[0].base if plain else None, power=int(exponent) if plain else 1)
