"""Read ``Surv(...) ~ covariates`` into expressions, without running any of it."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from ..support.errors import DataError
from .expression import Expression, with_aliases

_FORMS = (
    "Write 'Surv(time, event) ~ x + y', 'Surv(start, stop, event) ~ x + y' or "
    "\"Surv(left, right, type='interval2') ~ x + y\"."
)


@dataclass(frozen=True)
class Formula:
    """A survival formula: the outcome's expressions, and formulaic's terms for the rest.

    Without an `event` the outcome is interval-censored, and lies between `start` and `stop`.
    `right_side` and `terms` have `aliases` in place of backticked names.
    """

    text: str
    start: Expression | None
    stop: Expression
    event: Expression | None
    right_side: str
    terms: Any
    aliases: Mapping[str, str]

    @classmethod
    def parse(cls, text: str, literal: bool = False) -> "Formula":
        """Parse `text`, or say what a formula should look like."""
        if not isinstance(text, str):
            raise TypeError(f"The formula comes first, as text, not as {type(text).__name__}.")
        outcome, _ = _split_at_tilde(text)
        code, aliases = with_aliases(text)
        left_side, right_side = _split_at_tilde(code)
        try:
            call = Expression(ast.parse(left_side.strip(), mode="eval").body, aliases, literal)
            rest = right_side, _terms_with_intercept(right_side), aliases
        except (SyntaxError, FormulaicError) as error:
            raise DataError(
                f"The formula {text!r} cannot be read: {str(error).splitlines()[0]} {_FORMS} "
                "Put `backticks` round a name that holds spaces or signs, write arithmetic inside "
                "I(...), and list the covariates in place of '.'."
            ) from error
        match call.tree:
            case ast.Call(func=ast.Name(id="Surv"), args=[stop, event], keywords=[]):
                return cls(text, None, call.part(stop), call.part(event), *rest)
            case ast.Call(func=ast.Name(id="Surv"), args=[start, stop, event], keywords=[]):
                return cls(text, call.part(start), call.part(stop), call.part(event), *rest)
            case ast.Call(
                func=ast.Name(id="Surv"),
                args=[left, right],
                keywords=[ast.keyword(arg="type", value=ast.Constant(value="interval2"))],
            ):
                return cls(text, call.part(left), call.part(right), None, *rest)
        raise DataError(f"The outcome {outcome.strip()!r} is not understood. {_FORMS}")

    @property
    def literal(self) -> bool:
        """Whether it is read as release 0.1 read it."""
        return self.stop.literal

    @property
    def interval_censored(self) -> bool:
        """Whether the outcome is ``Surv(left, right, type="interval2")``."""
        return self.event is None

    @property
    def time_label(self) -> str:
        """The name of the time, for axes and units."""
        return f"time ({self.start}, {self.stop})" if self.interval_censored else str(self.stop)

    @property
    def times(self) -> list[Expression]:
        """The outcome's start, if it has one, and its stop."""
        return [self.start, self.stop] if self.start else [self.stop]

    @property
    def outcome(self) -> list[Expression]:
        """The arguments of ``Surv(...)``."""
        return [*self.times, self.event] if self.event else self.times

    def read(self, code: str, method: str) -> Expression:
        """One of formulaic's factors: a name to look up, or Python."""
        if method == "lookup":
            name = {"_quoted_0_": self.aliases.get(code, code)}
            return Expression(ast.Name("_quoted_0_", ast.Load()), name, self.literal)
        return self.stop.part(ast.parse(code.strip(), mode="eval").body)

    @cached_property
    def factors(self) -> dict[str, Expression]:
        """Every expression on the right-hand side, by formulaic's name for it."""
        return {
            factor.expr: self.read(factor.expr, factor.eval_method.value)
            for term in self.terms
            for factor in term.factors
            if factor.eval_method.value != "literal"
        }

    @property
    def expressions(self) -> list[Expression]:
        """Every expression on either side."""
        return [*self.outcome, *self.factors.values()]

    @property
    def explicit_categories(self) -> list[Expression]:
        """Whatever is wrapped in ``C(...)``."""
        return [inner for factor in self.factors.values() for inner in factor.arguments_of("C")]

    @property
    def columns_by_term(self) -> list[set[str]]:
        """The columns that each term reads."""
        return [
            {
                n
                for f in term.factors
                if f.expr in self.factors
                for n in self.factors[f.expr].columns
            }
            for term in self.terms
        ]

    @cached_property
    def covariate_columns(self) -> list[str]:
        """The columns that the right-hand side reads."""
        return list(dict.fromkeys(n for factor in self.factors.values() for n in factor.columns))

    @property
    def outcome_columns(self) -> list[str]:
        """The columns that ``Surv(...)`` reads."""
        return list(dict.fromkeys(name for part in self.outcome for name in part.columns))


def _split_at_tilde(text: str) -> tuple[str, str]:
    """Split at the first ``~`` outside brackets and quotes: ``Surv(t, ~censored)`` is legal."""
    depth, quote = 0, None
    for position, character in enumerate(text):
        if quote:
            quote = None if character == quote else quote
        elif character in "`'\"":
            quote = character
        elif character == "~" and depth == 0 and text[position + 1 :].strip():
            return text[:position], text[position + 1 :]
        else:
            depth += (character in "([") - (character in ")]")
    raise DataError(f"The formula {text!r} needs a '~' with covariates, or 1, after it. {_FORMS}")


def _terms_with_intercept(covariates: str) -> Any:
    """The baseline is the intercept, so categories are always coded against a reference level."""
    if not isinstance(formulaic.Formula(covariates), formulaic.SimpleFormula):
        raise SyntaxError("It has more than one part after the '~'.")
    return formulaic.Formula(f"{covariates} + 1")
