"""Read ``Surv(...) ~ covariates`` into expressions, without running any of it."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

from ..support.errors import DataError

_FORMS = "Write 'Surv(time, event) ~ x + y' or 'Surv(start, stop, event) ~ x + y'."
_NAMESPACES = {"np", "contr"}
_BARE_ARGUMENTS = {"float", "int", "bool", "str"}
WHAT_A_FORMULA_CAN_USE = (
    " A formula can use columns, NumPy as np, and formulaic's transforms; add anything else to the "
    "data as a column. Strata go in strata=, and a negative power needs a point: I(x**-2.0)."
)


@dataclass(frozen=True)
class Expression:
    """A piece of Python in a formula. `aliases` maps identifiers to `backticked` columns."""

    tree: ast.expr
    aliases: Mapping[str, str]

    @classmethod
    def parse(cls, text: str) -> "Expression":
        """Parse `text` exactly as formulaic does before it evaluates it."""
        aliases: dict[str, str] = {}
        code = sanitize_variable_names(text, {}, aliases, template="_quoted_{}")
        return cls(ast.parse(code, mode="eval").body, aliases)

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """The expression that looks up one column."""
        return cls(ast.Name("_column", ast.Load()), {"_column": name})

    def __str__(self) -> str:
        text = ast.unparse(self.tree)
        for alias in sorted(self.aliases, key=len, reverse=True):
            text = text.replace(alias, f"`{self.aliases[alias]}`")
        return self.column or text

    def part(self, node: ast.expr) -> "Expression":
        """One of this expression's own nodes, as an expression."""
        return Expression(node, self.aliases)

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more than a column."""
        match self.tree:
            case ast.Name(id=name):
                return self.aliases.get(name, name)
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return name
        return None

    @property
    def columns(self) -> list[str]:
        """The columns that the expression reads."""
        return list(dict.fromkeys(self._columns_under(self.tree, set())))

    def _columns_under(self, node: ast.AST, local: set[str]) -> Iterator[str]:
        children = list(ast.iter_child_nodes(node))
        match node:
            case ast.expr() if (name := self.part(node).column) is not None:
                children = []
                if name not in local:
                    yield name
            case ast.Attribute(value=ast.Name(id=name)) if name in _NAMESPACES:
                children = []
            case ast.Call(func=ast.Name()):
                children = children[1:]
            case ast.Lambda(args=arguments):
                local = local | {argument.arg for argument in arguments.args}
        for child in children:
            # Type names and contrast classes are passed as bare arguments: x.astype(float).
            if not (isinstance(child, ast.Name) and child.id in _BARE_ARGUMENTS):
                yield from self._columns_under(child, local)

    def arguments_of(self, *functions: str) -> list["Expression"]:
        """The first argument of every call to one of `functions`."""
        return [
            self.part(node.args[0])
            for node in ast.walk(self.tree)
            if isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in functions
        ]

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        """Run the expression on a frame's columns."""
        names: dict[str, Any] = {**TRANSFORMS, **frame, "Q": frame.__getitem__}
        names |= {alias: frame[name] for alias, name in self.aliases.items() if name in frame}
        code = compile(ast.fix_missing_locations(ast.Expression(self.tree)), "<formula>", "eval")
        try:
            # Whatever is not finite afterwards is reported as missing, with its rows.
            with np.errstate(all="ignore"):
                return pd.Series(eval(code, names), index=frame.index)
        except Exception as error:
            raise DataError(
                f"The formula's '{self}' cannot be computed: {error}.{WHAT_A_FORMULA_CAN_USE}"
            ) from error


@dataclass(frozen=True)
class Formula:
    """A survival formula: the outcome's expressions, and formulaic's terms for the rest."""

    text: str
    start: Expression | None
    stop: Expression
    event: Expression
    terms: Any

    @classmethod
    def parse(cls, text: str) -> "Formula":
        """Parse `text`, or say what a formula should look like."""
        if not isinstance(text, str):
            raise TypeError(f"The formula comes first, as text, not as {type(text).__name__}.")
        outcome, covariates = _split_at_tilde(text)
        try:
            call = Expression.parse(outcome)
            terms = _terms_with_intercept(covariates)
        except (SyntaxError, FormulaicError) as error:
            raise DataError(
                f"The formula {text!r} cannot be read: {str(error).splitlines()[0]} {_FORMS} "
                "Put `backticks` round a name that holds spaces or signs, and list the "
                "covariates in place of '.'."
            ) from error
        match call.tree:
            case ast.Call(func=ast.Name(id="Surv"), args=[stop, event], keywords=[]):
                return cls(text, None, call.part(stop), call.part(event), terms)
            case ast.Call(func=ast.Name(id="Surv"), args=[start, stop, event], keywords=[]):
                return cls(text, call.part(start), call.part(stop), call.part(event), terms)
        raise DataError(f"The outcome {outcome.strip()!r} is not understood. {_FORMS}")

    @property
    def times(self) -> list[Expression]:
        """The outcome's start, if it has one, and its stop."""
        return [self.start, self.stop] if self.start else [self.stop]

    @cached_property
    def factors_by_term(self) -> list[list[Expression]]:
        """The factors that each term multiplies, without the constants."""
        read = {"lookup": Expression.of_column, "python": Expression.parse}
        return [
            [read[f.eval_method.value](f.expr) for f in term.factors if f.eval_method.value in read]
            for term in self.terms
        ]

    @property
    def factors(self) -> list[Expression]:
        """Every expression on the right-hand side."""
        return [factor for term in self.factors_by_term for factor in term]

    @property
    def explicit_categories(self) -> list[Expression]:
        """Whatever is wrapped in ``C(...)``."""
        return [inner for factor in self.factors for inner in factor.arguments_of("C")]

    @property
    def covariate_columns(self) -> list[str]:
        """The columns that the right-hand side reads."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def outcome_columns(self) -> list[str]:
        """The columns that ``Surv(...)`` reads."""
        return list(dict.fromkeys(n for part in [*self.times, self.event] for n in part.columns))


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
