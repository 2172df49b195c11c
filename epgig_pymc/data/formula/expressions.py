"""A column, or a Python expression of columns, and the functions that a file may hold."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc.data.labels import count, listing

_NUMPY = (
    *("abs", "sqrt", "cbrt", "square", "power", "exp", "expm1", "log", "log1p", "log2", "log10"),
    *("sin", "cos", "tan", "arcsin", "arctan", "sinh", "cosh", "tanh", "arcsinh", "sign"),
    *("floor", "ceil", "round", "minimum", "maximum", "clip", "where"),
)
_STATEFUL = "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "ns", "C", "factor"
_ARITHMETIC = ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow
_RANKING = ast.Lt, ast.LtE, ast.Gt, ast.GtE
_PLAIN = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Load),
    *(ast.BinOp, *_ARITHMETIC, ast.BitAnd, ast.BitOr, ast.UnaryOp, ast.unaryop),
    *(ast.Compare, ast.cmpop),
)
QUOTED = r""""[^"]*"|'[^']*'|`[^`]*`"""


@cache
def functions() -> dict[str, Any]:
    """Return those that need no import. Splines and scalings keep what they first saw."""
    from formulaic.transforms import TRANSFORMS

    found = {name: getattr(np, name) for name in _NUMPY}
    found |= {name: TRANSFORMS[name] for name in _STATEFUL if name in TRANSFORMS}
    found["bs"] = partial(found["bs"], extrapolation="extend")  # as in R
    found["ns"] = partial(found["cr"], constraints="center")
    return found | {"C": _categorical, "factor": _categorical, "I": lambda x: x}


def _categorical(x: Any, reference: Any = None, *, _state: dict[str, Any]) -> pd.Series:
    column = pd.Series(x)
    if not _state and reference is not None and not (column == reference).any():
        raise ValueError(f"no row has the level {reference!r}")
    _state["reference"] = reference  # which new rows need not have
    if column.dtype.kind == "f" and (column % 1 == 0).all():  # gaps made floats of integers
        column = column.astype(np.int64)
    column = column.astype("category")
    if reference is None:
        return column
    return column.cat.set_categories(list(dict.fromkeys([reference, *column.cat.categories])))


def _real(x: Any) -> Any:
    """Return numbers as floats, since integers overflow and True + True is True."""
    kind = getattr(getattr(x, "dtype", None), "kind", "O")
    return np.float64(x) if isinstance(x, int) else x.astype(float) if kind in "biu" else x


def is_constant(value: Any) -> bool:
    """Return whether `value` is a number, a text, or a list of these."""
    several = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return all(
        isinstance(v, str | int | float | np.number) for v in (value if several else [value])
    )


@dataclass(frozen=True, eq=False)
class Expression:
    """`text` names a column, unless it `is_code`.

    `state` holds the knots or centre of each call that `learns`, by its number; and, if the code
    compares by order, each variable's ordered levels. `context` holds the user's own objects.
    """

    text: str
    is_code: bool
    state: dict[int | str, Any] = field(default_factory=dict)
    context: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _quoted(self) -> dict[str, str]:
        """A Python name for each name in backticks."""
        names = dict.fromkeys(t[1:-1] for t in re.findall(QUOTED, self.text) if t[0] == "`")
        return {name: f"quoted_{i}_" for i, name in enumerate(names)}

    def _nodes(self) -> list[Any]:
        """Return a new tree, root first."""
        if not self.is_code:
            return []
        plain = {f"`{name}`": alias for name, alias in self._quoted.items()}
        code = re.sub(QUOTED, lambda match: plain.get(match[0], match[0]), self.text)
        return list(ast.walk(ast.parse(code.strip(), mode="eval")))

    @cached_property
    def called(self) -> list[str]:
        """The names that are used as functions, once for each call."""
        return [call.func.id for call in _named_calls(self._nodes())]

    @property
    def learns(self) -> list[int]:
        """The numbers of the calls that keep something of the training rows."""
        return [i for i, name in enumerate(self.called) if name in _STATEFUL]

    @cached_property
    def variables(self) -> list[str]:
        """The columns that it reads."""
        if not self.is_code:
            return [self.text]
        plain, nodes = {alias: name for name, alias in self._quoted.items()}, self._nodes()
        heads = [node.func for node in nodes if isinstance(node, ast.Call)]
        owned = [head for head in heads if isinstance(head, ast.Attribute)]
        heads += [head.value for head in owned if ast.unparse(head).startswith("np.")]
        heads += [node.value for node in nodes if _is_number(node)]
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in heads]
        return list(dict.fromkeys(plain.get(k, k) for k in names if k not in self.context))

    def evaluate(self, frame: pd.DataFrame) -> Any:
        """Return the value of its code in these rows. The first call sets `state`."""
        nodes, names = self._nodes(), {"np": np, "real_": _real, **self.context}
        ranks = any(isinstance(node, _RANKING) for node in nodes)
        for name in self.variables:
            column = self._in_order(name, frame[name]) if ranks else frame[name]
            names |= dict.fromkeys([self._quoted.get(name, name), name], column)
        for i, call in enumerate(_named_calls(nodes)):  # a column may have a function's name
            function = functions().get(call.func.id) or self.context[call.func.id]
            if i in self.learns:
                function = partial(function, _state=self.state.setdefault(i, {}))
            names[f"call_{i}_"], call.func.id = function, f"call_{i}_"
        for node in nodes:
            real = ast.Name("real_", ast.Load())
            if isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC):
                node.left, node.right = (ast.Call(real, [x], []) for x in (node.left, node.right))
            negated = isinstance(getattr(node, "op", None), ast.USub)
            if negated and not isinstance(node.operand, ast.Constant):  # -2 may count digits
                node.operand = ast.Call(real, [node.operand], [])
        code = compile(ast.fix_missing_locations(nodes[0]), "<formula>", "eval")
        with np.errstate(all="ignore"):  # the caller names the rows that are not finite
            return eval(code, {"__builtins__": {}}, names)  # a file's tree has passed `foreign`

    def _in_order(self, name: str, column: pd.Series) -> pd.Series:
        """Return the column with the order that it had in the training rows."""
        ordered = getattr(column.dtype, "ordered", False)
        levels = self.state.setdefault(name, column.cat.categories.tolist() if ordered else None)
        if levels is None:
            return column.astype(object) if ordered else column
        if unknown := [value for value in column.unique() if value not in levels]:
            raise ValueError(f"{listing(unknown)} has no place among {listing(levels, 10)}")
        return pd.Series(pd.Categorical(column.astype(object), levels, True), column.index)

    def misread(self) -> str | None:
        """Return the cure for code that Python would run in another sense than R does."""
        for node in self._nodes():
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            if any(isinstance(getattr(x, "op", None), ast.BitAnd | ast.BitOr) for x in sides):
                return "Python takes & and | before a comparison. Write (a > 0) & (b > 0)."
            if isinstance(node, ast.Call):  # NumPy would write the result into a further argument
                name = ast.unparse(node.func)
                function = getattr(np, name[3:], None) if name[:3] == "np." else None
                function = functions().get(name, function)
                if isinstance(function, np.ufunc) and len(node.args) > function.nin:
                    return (
                        f"{name}() takes {count(function.nin, 'argument')}. Nest the calls, as in "
                        "maximum(a, maximum(b, c)), or for a base write log(x) / log(2)."
                    )
        return None

    def foreign(self) -> str | None:
        """Return a part that is more than arithmetic and the fixed functions, if there is one."""
        nodes, known = self._nodes(), {*functions(), *(f"np.{name}" for name in _NUMPY)}
        heads = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            if isinstance(node, ast.Call):
                if (name := ast.unparse(node.func)) not in known:
                    return name
            elif isinstance(node, ast.keyword):
                if (node.arg or "_").startswith("_"):
                    return ast.unparse(node)
            elif not (node in heads or isinstance(node, _PLAIN) or _is_number(node)):
                return ast.unparse(node) or self.text
        odd = (k for k, value in self.context.items() if k == "np" or not is_constant(value))
        return next(odd, "np" if "np" in self.variables else None)


def _named_calls(nodes: list[Any]) -> list[Any]:
    return [n for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]


def _is_number(node: Any) -> bool:
    return isinstance(node, ast.Attribute) and ast.unparse(node) in ("np.pi", "np.e", "np.inf")
