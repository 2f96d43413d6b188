"""One piece of Python in a formula: the columns that it reads, and its values."""

import ast
import copy
import keyword
import re
import unicodedata
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from ..support.errors import DataError
from . import arithmetic, transforms
from .curve import measured

WHAT_A_FORMULA_CAN_USE = (
    " A formula can use columns, NumPy as np, and formulaic's transforms; add anything else to the "
    "data as a column."
)
STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
QUOTED = rf"{STRING}|`[^`]*`"
_NAME = re.compile(rf"{STRING}|`([^`]*)`|(\w+)")
ALIAS = re.compile(r"_quoted_\d+_")
_NAMESPACES = {"np", "contr"}
_TYPES = {"float", "int", "bool", "str"}
CODINGS = {"Diff", "Helmert", "Poly", "Sum", "Treatment"}

# What each call of a transform such as center() learned from the fitted rows.
State = MutableMapping[Any, dict[str, Any]]


def with_aliases(text: str) -> tuple[str, dict[str, str]]:
    """Put an identifier in place of each `backticked` name, and of any that Python would alter."""
    aliases: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        quoted, word = match.groups()
        if quoted is None and (word is None or unicodedata.is_normalized("NFKC", word)):
            return match[0]
        return aliases.setdefault(word or quoted, f"_quoted_{len(aliases)}_")

    code = _NAME.sub(replace, text)
    return code, {alias: name for name, alias in aliases.items()}


def with_backticks(code: str, aliases: Mapping[str, str]) -> str:
    """Undo `with_aliases`."""
    return ALIAS.sub(lambda hit: f"`{aliases[hit[0]]}`" if hit[0] in aliases else hit[0], code)


def masked(code: str, depth: int = 0, keep: str | None = None) -> str:
    """Blank what is quoted, or inside more than `depth` brackets; at that depth, all but `keep`."""
    level, shown = 0, []
    for character in re.sub(QUOTED, lambda quoted: "_" * len(quoted[0]), code):
        level -= character in ")]}"
        visible = level < depth or (level == depth and (keep is None or character in keep))
        shown.append(character if visible else "_")
        level += character in "([{"
    return "".join(shown)


def as_code(column: str) -> str:
    """A column's name as a formula must write it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


@dataclass(frozen=True)
class Expression:
    """A syntax tree. `aliases` maps identifiers to `backticked` columns."""

    tree: ast.expr
    aliases: Mapping[str, str]
    # Whether operators mean what `arithmetic` says, and not what NumPy does.
    corrected: ClassVar[bool] = True

    def __str__(self) -> str:
        return self.column or self.code

    @property
    def code(self) -> str:
        """The expression as it must be written in a formula."""
        return with_backticks(ast.unparse(self.tree), self.aliases)

    def part(self, node: ast.expr) -> "Expression":
        """One of this expression's own nodes, as an expression."""
        return type(self)(node, self.aliases)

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
        nodes = self._column_nodes(self.tree, set())
        return list(dict.fromkeys(str(self.part(node)) for node in nodes))

    def arguments_of(self, *functions: str) -> list["Expression"]:
        """The first argument of every call to one of `functions`."""
        return [
            self.part(node.args[0])
            for node in ast.walk(self.tree)
            if isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in functions
        ]

    @property
    def inside_category(self) -> "Expression":
        """The x of ``C(x)``, and otherwise the expression itself."""
        return next(iter(self.arguments_of("C")), self)

    def comparisons(self) -> Iterator[tuple[str, ast.cmpop, Any]]:
        """Each column that is compared with a constant, on either side or by ``.isin``."""
        for node in ast.walk(self.tree):
            sides: list[tuple[ast.expr, ast.cmpop, ast.expr]] = []
            match node:
                case ast.Compare(left=first, ops=operators, comparators=rest):
                    for left, operator, right in zip([first, *rest], operators, rest, strict=False):
                        sides += [(left, operator, right), (right, operator, left)]
                case ast.Call(func=ast.Attribute(value=column, attr="isin"), args=[codes]):
                    sides = [(column, ast.In(), code) for code in getattr(codes, "elts", [])]
            for one, operator, other in sides:
                if (name := self.part(one).column) and isinstance(other, ast.Constant):
                    yield name, operator, other.value

    @property
    def stateful_calls(self) -> list[ast.Call]:
        """The calls of transforms that learn from the fitted rows."""
        return [
            node
            for node in ast.walk(self.tree)
            if isinstance(node, ast.Call) and transforms.learns(ast.unparse(node.func))
        ]

    def state_keys(self) -> dict[ast.Call, Any]:
        """Where each of those calls keeps what it learned."""
        return {call: ast.unparse(call) for call in self.stateful_calls}

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        """Run an expression that gives one value for each row."""
        values = self.run(frame, {})
        try:
            return pd.Series(values, index=frame.index)
        except (ValueError, TypeError) as error:
            raise DataError(f"The formula's '{self}' must give one value for each row.") from error

    def run(self, frame: pd.DataFrame, state: State, weights: Floats | None = None) -> Any:
        """Run it on a frame's columns. Transforms read `state`, or fill it from weighted rows."""
        if self.column is not None:
            return frame[self.column]
        own, code = self.part(copy.deepcopy(self.tree)), self.code
        names: dict[str, Any] = transforms.FUNCTIONS | {"abs": np.abs, "s": partial(measured, code)}
        names |= arithmetic.CORRECTED if self.corrected else {}

        def named(value: Any) -> ast.Name:
            names[name := f"_value_{len(names)}_"] = value
            return ast.Name(name, ast.Load())

        # By node and not by name, so that a column may share its name with a function.
        swaps: dict[ast.AST, ast.AST] = {
            node: named(frame[str(own.part(node))]) for node in own._column_nodes(own.tree, set())
        }
        for call, key in own.state_keys().items():
            name, learned = ast.unparse(call.func), state.setdefault(key, {})
            swaps[call.func] = named(transforms.remembering(name, learned, weights))

        class Rewriter(ast.NodeTransformer):
            def visit(self, node: Any) -> Any:
                if node in swaps:
                    return swaps[node]
                function = arithmetic.meant_by(node, own.part(node).code, code)
                self.generic_visit(node)
                if function is None or not own.corrected:
                    return node
                operands = [n for n in ast.iter_child_nodes(node) if isinstance(n, ast.expr)]
                return ast.Call(named(function), operands, getattr(node, "keywords", []))

        tree = ast.fix_missing_locations(Rewriter().visit(ast.Expression(own.tree)))
        try:
            # Whatever is not finite afterwards is reported as missing, with its rows.
            with np.errstate(all="ignore"):
                return eval(compile(tree, "<formula>", "eval"), names)
        except DataError:
            raise
        except Exception as error:
            advice = WHAT_A_FORMULA_CAN_USE
            if "extrapolation" in str(error):
                advice = (
                    " To go beyond the fitted range, fit with bs(x, ..., extrapolation='extend')."
                )
            elif "truth value" in str(error):
                advice = " Join conditions with & and |, each in brackets: (age > 40) & (age < 60)."
            raise DataError(
                f"The formula's '{self}' cannot be computed: {str(error).rstrip('.')}.{advice}"
            ) from error

    def _column_nodes(self, node: ast.AST, local: set[str]) -> Iterator[ast.expr]:
        children = list(ast.iter_child_nodes(node))
        match node:
            case ast.expr() if (name := self.part(node).column) is not None:
                children = []
                if name not in local:
                    yield node
            case ast.Attribute(value=ast.Name(id=name)) if name in _NAMESPACES:
                children = []
            case ast.Call(func=ast.Name(id=function), args=arguments):
                codings = CODINGS if function == "C" else set()
                yield from self._column_nodes(arguments[0], local) if arguments else ()
                children, local = children[1 + bool(arguments) :], local | codings | _TYPES
            case ast.Call(func=ast.Attribute(attr="astype", value=column)):
                children = [column]
            case ast.keyword(arg="dtype"):
                children = []
            case ast.Lambda(args=arguments):
                local = local | {argument.arg for argument in arguments.args}
        for child in children:
            yield from self._column_nodes(child, local)
