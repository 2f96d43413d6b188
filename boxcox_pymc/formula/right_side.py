"""Read a formula's right-hand side. formulaic expands the products, once our own terms are out."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as Product

from ..support.errors import DataError
from .expression import QUOTED, Expression, masked, with_backticks
from .limits import MAX_FACTORS, check_expansion, refuse_above
from .terms import check_term, covariate_of, kind_of_term, name_of, option_of

DOT = re.compile(rf"{QUOTED}|(?<![\w.)\]])(\.)(?![\w.])")
ALL_OTHERS = "_all_others_"  # stands for the dot until the data's columns are known
_GROUP = re.compile(r"\((_*)\|\|?(_*)\)")


@dataclass(frozen=True)
class Group:
    """``(1 + x | centre)``: what varies between the groups that the columns `by` make together."""

    by: tuple[str, ...]
    intercept: bool
    slopes: list[Product]


class RightSide:
    """`terms` are formulaic's, with ``tv(x)`` as x, and ``s(x, by=g)`` as ``g + s(x)``.

    `code` is their text. `differences` pairs such a curve with its g, by formulaic's names for
    them. `whole` is any expression of the formula, which knows the aliases of backticked names.
    """

    def __init__(self, code: str, whole: Expression) -> None:
        """Take each summand in turn, and then each product."""
        self.whole, self.code, outside = whole, "", ""
        self.differences: list[tuple[str, str]] = []
        self.shrunk: list[list[Product]] = []
        self.groups: list[Group] = []
        code = DOT.sub(lambda hit: ALL_OTHERS if hit[1] else hit[0], code)
        for sign, text in _summands(code):
            if sign != "-" and (bar := _GROUP.fullmatch(masked(text, 1, keep="|"))):
                self._add_groups(text[slice(*bar.span(1))], text[slice(*bar.span(2))])
            elif sign != "-" and re.fullmatch(r"shrink\s*\(_*\)", masked(text)):
                inside = text.removeprefix("shrink")
                if "," in masked(inside, 1) or not inside.strip("( )"):
                    raise DataError("Write shrink(a + b + c), or shrink(.) for all other columns.")
                self.code += f"{sign} {inside} "
                self.shrunk.append(list(_expanded(inside))[1:])
            else:
                self.code += f"{sign} {text} "
                outside += f"{sign} {text} "
        self.code = self.code or "1"
        self.terms = self._as_plain_terms(_expanded(self.code))
        if self.shrunk:
            self._check_shrunk(_expanded(outside or "1"))
        self._check_groups()

    def _add_groups(self, varying: str, labels: str) -> None:
        check_expansion(varying)
        slopes = list(formulaic.Formula(varying))
        names = [product.factors for product in _expanded(labels)][1:]
        if not (slopes and names) or any(_is_python(f) for factors in names for f in factors):
            raise DataError(
                f"'({self._written(f'{varying}|{labels}')})' is not understood. Write "
                "(1 | centre), (1 + x | centre) or (1 | centre/ward), with columns after the bar."
            )
        for factors in names:
            by = tuple(self.whole.aliases.get(own.expr, own.expr) for own in factors)
            intercept = slopes[0].degree == 0
            self.groups.append(Group(by, intercept, slopes[intercept:]))

    def _as_plain_terms(self, written: Any) -> Any:
        terms, special = [], dict[str, Expression]()
        for term in written:
            calls = {own: call for own in term.factors if (call := self._special(own))}
            if not calls:
                terms.append(term)
                continue
            (factor, call), *_ = calls.items()
            kind, x, by = kind_of_term(call.tree), covariate_of(call), option_of(call, "by")
            partners = [f for f in term.factors if f != factor] + ([_factor(by)] if by else [])
            if len(calls) > 1 or len(partners) > (kind == "s"):
                raise DataError(
                    f"'{call}' cannot be part of the interaction '{self._written(str(term))}'. "
                    f"Keep it as a term of its own, and let the plain covariate interact: {call} + "
                    f"z + {x.code}:z. For a product that drifts, write tv(I(x * z))."
                )
            assert isinstance(call.tree, ast.Call)
            call.tree.keywords = [own for own in call.tree.keywords if own.arg != "by"]
            if special.setdefault(name_of(call), call).code != call.code:
                raise DataError(f"The formula has {name_of(call)} twice. Keep one of them.")
            plain = _factor(x.tree if kind == "tv" else call.tree)
            terms += [Product([own]) for own in (*partners, plain)]
            self.differences += {(plain.expr, g.expr) for g in partners} - set(self.differences)
        self.drifts = [call for call in special.values() if kind_of_term(call.tree) == "tv"]
        return formulaic.SimpleFormula(list(dict.fromkeys(terms)))

    def _special(self, factor: Factor) -> Expression | None:
        """The factor as a call of s() or tv(), if it is one."""
        if not _is_python(factor):
            return None
        call = self.whole.part(ast.parse(factor.expr.strip(), mode="eval").body)
        if call.arguments_of("shrink") or ALL_OTHERS in call.columns:
            raise DataError(
                f"'{self._written(call.code)}' is not understood. shrink() is a term of its own, "
                "and '.' stands for terms: write shrink(a + b + a:b), x + . or x + shrink(.)."
            )
        check_term(call)
        return call if kind_of_term(call.tree) else None

    def _check_shrunk(self, outside: Any) -> None:
        calls = filter(None, (self._special(f) for term in outside for f in term.factors))
        seen = {*outside, *(Product([_factor(covariate_of(call).tree)]) for call in calls)}
        for term in (term for block in self.shrunk for term in block):
            if call := next(filter(None, map(self._special, term.factors)), None):
                raise DataError(f"'{call}' has a penalty of its own. Write it outside shrink().")
            if term in seen and ALL_OTHERS not in str(term):
                raise DataError(
                    f"'{self._written(str(term))}' is in shrink(), and also elsewhere in the "
                    "formula. Write it in one place."
                )
            seen.add(term)
        kept = ([term for term in block if term in self.terms] for block in self.shrunk)
        self.shrunk = [block for block in kept if block]

    def _check_groups(self) -> None:
        seen = set()
        for group in self.groups:
            labels = ":".join(group.by)
            for own in [*["1"] * group.intercept, *group.slopes]:
                name = self._written(str(own))
                if (key := (own, frozenset(group.by))) in seen:
                    raise DataError(
                        f"The formula has '{name} | {labels}' twice. Keep one; a slope without an "
                        "intercept is written (0 + x | centre)."
                    )
                seen.add(key)
                if own != "1" and own not in self.terms and ALL_OTHERS not in self.code:
                    raise DataError(
                        f"The slope of '{name}' varies by {labels}, but the formula has no "
                        f"average slope for it to vary about. Add it: ~ {name} + ..."
                    )

    def _written(self, code: str) -> str:
        return with_backticks(code.replace(ALL_OTHERS, "."), self.whole.aliases)


def _summands(code: str) -> Iterator[tuple[str, str]]:
    """The parts between the signs that are outside all brackets, each with the sign before it."""
    for hit in re.finditer(r"([+-]?)([^+-]*)", masked(code)):
        if hit[0].strip():
            yield hit[1], code[slice(*hit.span(2))].strip()


def _expanded(code: str) -> Any:
    """The baseline is the intercept, so categories are always coded against a reference level."""
    if any(token.token.startswith("|") for token in tokenize(code)):
        raise SyntaxError("A term with a bar stands alone, in brackets, as in x + (1 | centre).")
    check_expansion(code)
    terms = formulaic.Formula(f"{code} + 1")
    if not isinstance(terms, formulaic.SimpleFormula):
        raise SyntaxError("It has more than one part after the '~'.")
    what, remedy = "The formula has a product of {} covariates", "Leave out the longest products."
    refuse_above(MAX_FACTORS, max(term.degree for term in terms), what, remedy)
    return terms


def _factor(node: ast.expr) -> Factor:
    return Factor(ast.unparse(node), eval_method="lookup" if type(node) is ast.Name else "python")


def _is_python(factor: Factor) -> bool:
    return bool(factor.eval_method.value == "python")
