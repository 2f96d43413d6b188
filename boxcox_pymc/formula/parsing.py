"""Read ``outcome ~ covariates`` into expressions, without running any of it."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from formulaic.errors import FormulaicError

from ..support.errors import DataError
from .expression import Expression, as_code, masked, with_aliases
from .limits import MAX_TERMS
from .right_side import ALL_OTHERS, DOT, RightSide
from .terms import check_term, kind_of_term

_FORMS = (
    "Write 'Surv(time, event) ~ x + y', 'Surv(start, stop, event) ~ x + y' or "
    "\"Surv(left, right, type='interval2') ~ x + y\"; for a table of counts, "
    "'Rate(events, person_time) ~ x + y' or 'Rate(start, stop, events, person_time) ~ x + y'."
)
_ROLES = {
    ("Surv", 2): ("stop", "event"),
    ("Surv", 3): ("start", "stop", "event"),
    ("Rate", 2): ("event", "person_time"),
    ("Rate", 4): ("start", "stop", "event", "person_time"),
}


@dataclass(frozen=True)
class Formula:
    """A survival formula: the outcome's expressions, and formulaic's terms for the rest.

    Without an `event` the outcome is interval-censored, and lies between `start` and `stop`.
    With `person_time` it is a table, whose `event` is a count, and whose cells lie in bands of
    time from `start` to `stop` if it has those. `right` has `aliases` in place of backticked names.
    """

    text: str
    right: RightSide
    aliases: Mapping[str, str]
    start: Expression | None = None
    stop: Expression | None = None
    event: Expression | None = None
    person_time: Expression | None = None

    @classmethod
    def parse(cls, text: str, kind: type[Expression] = Expression) -> "Formula":
        """Parse `text`, or say what a formula should look like."""
        if not isinstance(text, str):
            raise TypeError(f"The formula comes first, as text, not as {type(text).__name__}.")
        outcome, _ = split_at_tilde(text)
        code, aliases = with_aliases(text)
        left_side, right_side = split_at_tilde(code)
        try:
            call = kind(ast.parse(left_side.strip(), mode="eval").body, aliases)
            check_term(call)
            right = RightSide(right_side, call)
        except RecursionError:
            raise DataError(
                f"The formula is too long or too deeply nested; the limit is {MAX_TERMS:,} terms. "
                "Compute long expressions as columns of the data."
            ) from None
        except (SyntaxError, FormulaicError) as error:
            raise DataError(
                f"The formula {text!r} cannot be read: {str(error).splitlines()[0]} {_FORMS} "
                "Put `backticks` round a name that holds spaces or signs, and write arithmetic "
                "inside I(...)."
            ) from error
        if not (parts := {role: call.part(n) for role, n in _outcome_parts(call.tree).items()}):
            raise DataError(f"The outcome {outcome.strip()!r} is not understood. {_FORMS}")
        return cls(text, right, aliases, **parts)

    def with_columns(self, columns: Iterable[Any], reserved: Iterable[str] = ()) -> "Formula":
        """Write out ``.``: the `columns` that are not `reserved`, nor elsewhere in the formula."""
        if ALL_OTHERS not in self.factors:
            return self
        used = {*self.outcome_columns, *self.covariate_columns, *self.group_columns, *reserved}
        if not (others := [as_code(str(name)) for name in columns if str(name) not in used]):
            raise DataError("The formula's '.' finds no other column in the data. Leave it out.")
        outcome, right = split_at_tilde(self.text)

        def written_out(hit: Any) -> str:
            before, after = right[: hit.start()].rstrip()[-1:], right[hit.end() :].lstrip()[:1]
            brackets = "{}" if before in "(+" and after in "+-)" else "({})"
            return brackets.format(" + ".join(others)) if hit[1] else hit[0]

        return self.parse(f"{outcome}~{DOT.sub(written_out, right)}")

    @property
    def terms(self) -> Any:
        """formulaic's terms. Each of the `drifts` stands as its plain x."""
        return self.right.terms

    @property
    def drifts(self) -> list[Expression]:
        """The terms ``tv(x)``."""
        return self.right.drifts

    @property
    def factors_of_groups(self) -> dict[str, tuple[str, ...]]:
        """Each way of grouping, such as ``centre:ward``, with its columns."""
        return {":".join(group.by): group.by for group in self.right.groups}

    @property
    def group_columns(self) -> list[str]:
        """The columns that label those groups."""
        return list(dict.fromkeys(name for group in self.right.groups for name in group.by))

    @property
    def literal(self) -> bool:
        """Whether it is read as release 0.1 read it."""
        return not self.outcome[0].corrected

    @property
    def time_label(self) -> str:
        """The name of the time, for axes and units."""
        if self.event is None:
            return f"time ({self.start}, {self.stop})"
        return str(self.stop or self.person_time)

    @property
    def times(self) -> list[Expression]:
        """The outcome's start and stop, as far as it has them."""
        return [time for time in (self.start, self.stop) if time]

    @property
    def outcome(self) -> list[Expression]:
        """The arguments of ``Surv(...)`` or ``Rate(...)``."""
        return [part for part in (*self.times, self.event, self.person_time) if part]

    def read(self, factor: Any) -> Expression:
        """One of formulaic's factors: a name to look up, or Python."""
        if factor.eval_method.value == "lookup":
            name = self.aliases.get(factor.expr, factor.expr)
            alias = name if as_code(name) == name else "_quoted_0_"
            return Expression(ast.Name(alias, ast.Load()), {alias: name} if alias != name else {})
        return self.outcome[0].part(ast.parse(factor.expr.strip(), mode="eval").body)

    @cached_property
    def factors(self) -> dict[str, Expression]:
        """Every expression on the right-hand side, by formulaic's name for it."""
        return {
            factor.expr: self.read(factor)
            for term in self.terms
            for factor in term.factors
            if factor.eval_method.value != "literal"
        }

    @property
    def curves(self) -> list[Expression]:
        """The terms ``s(x)``."""
        return [factor for factor in self.factors.values() if kind_of_term(factor.tree)]

    @property
    def expressions(self) -> list[Expression]:
        """Every expression on either side."""
        return [*self.outcome, *self.factors.values()]

    @property
    def comparisons(self) -> list[tuple[str, ast.cmpop, Any]]:
        """Each column that is compared with a constant, on either side."""
        return [own for whole in self.expressions for own in whole.comparisons()]

    @property
    def explicit_categories(self) -> list[Expression]:
        """Whatever is wrapped in ``C(...)``."""
        return [inner for factor in self.factors.values() for inner in factor.arguments_of("C")]

    @property
    def columns_by_term(self) -> list[set[str]]:
        """The columns that each term reads."""
        products = [[f.expr for f in term.factors if f.expr in self.factors] for term in self.terms]
        return [
            {name for code in codes for name in self.factors[code].columns}
            for codes in (*products, *self.right.differences)
        ]

    @cached_property
    def covariate_columns(self) -> list[str]:
        """The columns that the right-hand side reads."""
        return list(dict.fromkeys(n for factor in self.factors.values() for n in factor.columns))

    @property
    def outcome_columns(self) -> list[str]:
        """The columns that the outcome reads."""
        return list(dict.fromkeys(name for part in self.outcome for name in part.columns))


def _outcome_parts(call: ast.expr) -> dict[str, ast.expr]:
    """The outcome's arguments by their roles; empty if it has none of our forms."""
    match call:
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return dict(zip(_ROLES.get((name, len(arguments)), ()), arguments, strict=False))
        case ast.Call(
            func=ast.Name(id="Surv"),
            args=[left, right],
            keywords=[ast.keyword(arg="type", value=ast.Constant(value="interval2"))],
        ):
            return {"start": left, "stop": right}
    return {}


def split_at_tilde(text: str) -> tuple[str, str]:
    """Split at the first ``~`` outside brackets and quotes: ``Surv(t, ~censored)`` is legal."""
    tilde = masked(text).find("~")
    if tilde < 0 or not text[tilde + 1 :].strip():
        raise DataError(
            f"The formula {text!r} needs a '~' with covariates, or 1, after it. {_FORMS}"
        )
    return text[:tilde], text[tilde + 1 :]
