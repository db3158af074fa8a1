"""From the user's formula to the terms that formulaic evaluates: safe names, `.`, `quad`, and no term twice."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from aopt.errors import InputError, PlanningAdviceError
from aopt.sheets.columns import Column, Use
from aopt.sheets.table import Table, comparable, is_unnamed
from aopt.tables.formulas import functions
from aopt.tables.formulas.field import FieldTerm
from aopt.tables.formulas.terms import Factor, Parser, Term, shape, unique
from aopt.tables.names import Token, closing, tokenise
from aopt.tables.sizes import parsed, quoted, require_parameters, require_short

_DOT, _OPEN, _CLOSE, _COMMA, _PLUS = (Token("other", symbol) for symbol in ".(),+")
# These functions make terms of their own, which have no coefficient. Each has an example for the messages.
_APART = {"gp": "x + gp(x, y, range=900)", "offset": "x + offset(log(area))"}
# A column that is used in several ways is read for the first of these.
_BY_DEMAND: list[Use] = ["number", "plain", "levels"]
_BARE_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")
_RANDOM_EFFECT = re.compile(r"(?<![\w.`(])(?:\([^()|<>=]*\|\|?|Error\()(?P<group>[^()|<>=]+)\)")


def columns_named_in(text: str, table: Table) -> list[str]:
    """Return the columns of a table that the text names. A word within a longer name does not count."""
    rest = comparable(text).casefold()
    found = []
    for name in sorted(table.columns, key=len, reverse=True):
        # No word may stand next to the name, nor a bracket after it: `final pH` and `pH (found)` do not name pH.
        pattern = rf"(?<![\w.])(?<!\w ){re.escape(name.casefold())}(?![\w.(]| [\w(])"
        rest, count = re.subn(pattern, "+", rest)  # A shorter name must not be found within this one.
        if count:
            found.append(name)
    return found


def has_dot(text: str) -> bool:
    """Tell whether a formula uses `.`, which stands for every column."""
    return bool(_BARE_DOT.search(text))


class Formula:
    """A formula matched to a table: the `columns` on its right, and the `responses` on its left, which play no part.

    `random` has the columns of each term such as `(1 | day)`, by its name, and `fields` has each `gp(...)`. These
    terms, and any `offset(...)`, are left out of the others.
    """

    def __init__(self, text: str, table: Table) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError('the model must be a formula, such as "solvent + quad(temp, time)"')
        require_short("the model", text)
        self.text = text
        self.left = ""
        left = re.match(r"(?:`[^`]*`|[^`~])*~", text)
        if left and not any("~" in name and name in comparable(text) for name in table.columns):
            self.left = comparable(left[0][:-1])
            text = text[left.end() :]
        text, self.random = _without_random_terms(text, table)
        self.fields: list[FieldTerm] = []
        self._offsets: list[list[Token]] = []
        self._every: list[str] = []
        self.columns = self._read(text, table)
        self.aliases = {name: f"_c{i}_" for i, name in enumerate(self.columns)}
        self.context: dict[str, Any] = dict(functions.CONTEXT)

    def _read(self, text: str, table: Table) -> list[str]:
        """Read the right-hand side, and return the columns that it names."""
        tokens = tokenise(text, table, "the model", [*functions.FUNCTIONS, *_APART])
        depths = list(itertools.accumulate((token == _OPEN) - (token == _CLOSE) for token in tokens))
        if depths and (min(depths) < 0 or depths[-1]):
            raise InputError(f"the model {quoted(self.text)} has unbalanced parentheses; close each one that is opened")
        tokens = self._spelled_out(tokens, table)
        rest, fields = _split_off(tokens, "gp")
        self.fields = [FieldTerm.read(_arguments(inside)) for inside in fields]
        self._tokens, self._offsets = _split_off(rest, "offset")
        return list(dict.fromkeys(token.text for token in tokens if token.kind == "column"))

    @property
    def offset(self) -> str:
        """Return the code for the sum of the offsets, which is empty if there are none."""
        return " + ".join(f"({self._python(tokens)})" for tokens in self._offsets)

    def responses(self, table: Table) -> list[str]:
        """Return the columns of a table that the left-hand side names."""
        return columns_named_in(self.left, table)

    def _spelled_out(self, tokens: list[Token], table: Table) -> list[Token]:
        """Return the tokens with synonyms of functions replaced, and `.` expanded to the columns it stands for."""
        left_out = [*self.responses(table), *itertools.chain(*self.random.values())] if _DOT in tokens else []
        every = [Token("column", name) for name in table.columns if name not in left_out and not is_unnamed(name)]
        self._every = [token.text for token in every]
        spelled: list[Token] = []
        calls: list[str] = []
        for token in tokens:
            if token == _OPEN:
                calls.append(spelled[-1].text if spelled and spelled[-1].kind == "function" else "")
            elif token == _CLOSE:
                calls.pop()
            if token.kind == "function":
                spelled.append(replace(token, text=functions.SYNONYMS.get(token.text, token.text)))
            elif token != _DOT:
                spelled.append(token)
            elif not every or set(calls) - {"", "quad", "gp"}:
                raise InputError("'.' stands for every column but the response, alone or in quad(.) or gp(., ...)")
            else:
                listed = [part for column in every for part in (_COMMA if any(calls) else _PLUS, column)][1:]
                spelled += listed if any(calls) else [_OPEN, *listed, _CLOSE]
        return spelled

    def without_dot(self) -> str:
        """Return the text of the formula, with the columns that `.` stands for in its place."""
        names = [name if name.isidentifier() else f"`{name}`" for name in self._every]

        def spelled(dot: re.Match[str]) -> str:
            is_argument = re.search(r"quad\([^()]*$", self.text[: dot.start()])
            return ", ".join(names) if is_argument else f"({' + '.join(names)})"

        return _BARE_DOT.sub(spelled, self.text)

    def uses(self) -> dict[str, Use]:
        """Tell for each column whether the formula computes with it, asks only for its levels, or takes it as it is."""
        found: dict[str, set[Use]] = {name: set() for name in self.columns}
        for field in self.fields:
            found |= {name: {"number"} for name in field.columns}
        for token in itertools.chain(*self._offsets):
            if token.kind == "column":
                found[token.text].add("number")
        tokens = [*self._tokens, _CLOSE]
        inside_until = -1
        for i, token in enumerate(tokens):
            if i > inside_until and (token.kind == "function" or token == Token("other", "{")):
                inside_until = closing(tokens, i + 1 if token.kind == "function" else i)
            elif token.kind == "column":
                levels = tokens[max(i - 2, 0) : i] == [Token("function", "C"), _OPEN] and tokens[i + 1].text in ",)"
                computed = i < inside_until or tokens[i + 1].text in ("^", "**")
                use: Use = "number" if computed else "plain"
                found[token.text].add("levels" if levels else use)
        return {name: min(uses, key=_BY_DEMAND.index, default="levels") for name, uses in found.items()}

    def terms(self, columns: Mapping[str, Column], counts: Mapping[str, int], *, trim: bool) -> list[Term]:
        """Return the terms in order of their number of factors. The empty term is the intercept.

        With `trim`, `quad` leaves out the square of a column that `counts` gives two values, and no term comes twice.
        """
        two_valued = {name for name, count in counts.items() if count == 2 and trim}

        def atom(tokens: list[Token]) -> list[Term]:
            if tokens[0] == Token("function", "quad"):
                return self._quad(tokens[2:-1], columns, two_valued)
            return [(self._factor(tokens, columns),)]

        model = Parser(self.text, self._tokens, atom).parse()
        if model.intercept is False:
            if not model.terms and not self.fields:
                raise InputError(f"the model {quoted(self.text)} has no term")
            return sorted(model.terms, key=len)
        return [(), *sorted(_without_twins(model.terms) if trim else model.terms, key=len)]

    def readable(self, text: str) -> str:
        """Rewrite a term or a message from formulaic with the user's column names."""
        text = re.sub(r"_again\d+_", "", text).replace("np_", "np.")
        text = re.sub(r"coded\(((?:[^(),]|\([^()]*\))+)(, 2)?\)", lambda m: m[1] + ("^2" if m[2] else ""), text)
        text = re.sub(r"C\((_c\d+_)\)", r"\1", text)
        return re.sub(r"_c(\d+)_", lambda match: self.columns[int(match[1])], text)

    def _factor(self, tokens: list[Token], columns: Mapping[str, Column]) -> Factor:
        if len(tokens) == 1:
            alias = self.aliases[tokens[0].text]
            return Factor(alias, base=alias) if columns[tokens[0].text].numeric else Factor(f"C({alias})", True)
        code = self._python(tokens)
        if power := re.fullmatch(r"(?:I\(|\{)(_c\d+_)\*\*(\d+)[)}]|coded\((_c\d+_)\)", code):
            return Factor(code, base=power[1] or power[3], power=int(power[2] or 1))
        return Factor(code, tokens[0] == Token("function", "C"))

    def _python(self, tokens: list[Token]) -> str:
        if Token("function", "quad") in tokens:
            raise InputError(
                "quad(...) cannot stand inside another function; put the function inside it, as in quad(log(x))"
            )
        parts = []
        calls = Counter[str]()
        for token in tokens:
            text = token.text
            if token.kind == "column":
                text = self.aliases[text]
            elif token.kind == "function" and hasattr(functions.function(text), "__is_stateful_transform__"):
                # Of two equal calls in one factor, formulaic lets only one remember the candidates.
                calls[text] += 1
                if calls[text] > 1:
                    text = f"{text}_again{calls[text]}_"
                    self.context[text] = functions.function(token.text)
            elif text in ("and", "or", "not", "in"):
                text = f" {text} "
            parts.append("**" if text == "^" else text)
        code = "".join(parts)
        with contextlib.suppress(SyntaxError):  # formulaic will name the fault
            parsed("the model", self.text, code)
        return code

    def _quad(self, tokens: list[Token], columns: Mapping[str, Column], two_valued: set[str]) -> list[Term]:
        factors = []
        squares = []
        for argument in _arguments(tokens):
            if _PLUS in argument and argument[0].kind != "function":
                raise InputError("separate the arguments of quad(...) with commas; for a sum write quad(I(a + b))")
            named = {token.text for token in argument if token.kind == "column"}
            if not named:
                raise InputError("quad(...) needs column names between commas, as in quad(temp, time)")
            if (factor := self._factor(argument, columns)).categorical:
                factors.append(factor)
                continue
            code = self._python(argument)
            base = code if len(argument) == 1 else None
            factors.append(Factor(f"coded({code})", base=base, from_quad=True))
            if len(named) > 1 or not named <= two_valued:
                squares.append(Factor(f"coded({code}, 2)", base=base, power=2, from_quad=True))
        require_parameters(len(squares) + len(factors) * (len(factors) + 1) // 2)
        return unique([*((factor,) for factor in [*factors, *squares]), *itertools.combinations(factors, 2)])


def _arguments(tokens: list[Token]) -> list[list[Token]]:
    arguments: list[list[Token]] = [[]]
    position = 0
    while position < len(tokens):
        end = closing(tokens, position) + 1
        if tokens[position] == _COMMA:
            arguments.append([])
        else:
            arguments[-1] += tokens[position:end]
        position = end
    return arguments


def _split_off(tokens: list[Token], name: str) -> tuple[list[Token], list[list[Token]]]:
    """Return a sum without its terms `name(...)`, and what stands within the brackets of each of those."""
    function = Token("function", name)
    found = []
    while function in tokens:
        start = tokens.index(function)
        end = closing(tokens, start + 1)
        before = tokens[:start]
        after = tokens[end + 1 :]
        is_added = before[-1:] in ([], [_PLUS]) and (not after or after[0].text in ("+", "-"))
        if not is_added or before.count(_OPEN) > before.count(_CLOSE):
            raise InputError(f"{name}(...) must be a term of its own, added to the others, as in {_APART[name]}")
        found.append(tokens[start + 2 : end])
        tokens = before[:-1] + after or [Token("other", "1")]
    return tokens, found


def _without_twins(terms: list[Term]) -> list[Term]:
    """Drop a term that `quad` has in coded form. With an intercept, that leaves the span as it is."""
    coded = {shape(term) for term in terms if any(factor.from_quad for factor in term)}
    twins = [term for term in terms if shape(term) in coded and not any(factor.from_quad for factor in term)]
    kept = [term for term in terms if term not in twins]
    # A raw main effect decides how formulaic codes the user's other terms with it, so `quad` takes it over.
    raw = {
        term[0].base: term[0]
        for term in twins
        if len(term) == 1
        and term[0].power == 1
        and any(term[0] in other and len(other) > 1 and not any(factor.from_quad for factor in other) for other in kept)
    }
    return unique(tuple(raw.get(f.base, f) if f.from_quad and f.power == 1 else f for f in term) for term in kept)


def _without_random_terms(text: str, table: Table) -> tuple[str, dict[str, list[str]]]:
    """Split off random intercepts in lme4's spelling, in which `(1|a/b)` stands for `(1|a) + (1|a:b)`."""
    found: dict[str, list[str]] = {}
    for term in reversed(list(_RANDOM_EFFECT.finditer(text))):
        if any(term[0] in name or ("|" in name and name in text) for name in table.columns):
            continue
        group = comparable(term["group"]).strip("`")
        before = text[: term.start()].rstrip()
        after = text[term.end() :].lstrip()
        is_added = before[-1:] in ("", "+") and after[:1] in ("", "+", "-")
        if not is_added or not re.match(r"\(\s*1\s*\|[^|]", term[0]):
            advice = f"the model has {term[0]}, but only random intercepts are supported: add (1|{group}) in its place"
            elsewhere = f"{advice}, or fit random slopes with lmer, of R's package lme4"
            in_fit = advice if term[0].startswith("Error") else elsewhere
            raise PlanningAdviceError(f"{advice}, and give --blocks {group}", in_fit=in_fit)
        nesting = [[group]] if table.find(group) else [part.split(":") for part in group.split("/")]
        for level in reversed(list(itertools.accumulate(nesting))):
            names = [table.find(name) or name for name in (name.strip().strip("`") for name in level)]
            found = {":".join(names): names} | found
        text = before[:-1] + after if before else after.removeprefix("+")
    return text.strip() or "1", found
