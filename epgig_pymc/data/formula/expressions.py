"""A column, or a Python expression of columns, and the functions that a file may hold."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

_NUMPY = (
    *("abs", "sqrt", "cbrt", "square", "power", "exp", "expm1", "log", "log1p", "log2", "log10"),
    *("sin", "cos", "tan", "arcsin", "arctan", "sinh", "cosh", "tanh", "arcsinh", "sign"),
    *("floor", "ceil", "round", "minimum", "maximum", "clip", "where"),
)
_STATEFUL = "center", "scale", "standardize", "poly", "cr", "cs", "cc"
_PLAIN = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)


@cache
def functions() -> dict[str, Any]:
    """Return those that need no import. Splines and scalings keep what they first saw."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    @stateful_transform
    def bs(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        options.setdefault("extrapolation", "extend")  # as in R
        return TRANSFORMS["bs"](x, *arguments, _state=_state, **options)

    def categorical(x: Any) -> pd.Series:
        return pd.Series(x).astype("category")

    own = {"bs": bs, "C": categorical, "factor": categorical, "I": lambda x: x}
    found = {name: getattr(np, name) for name in _NUMPY}
    return found | {name: TRANSFORMS[name] for name in _STATEFUL} | own


@dataclass(frozen=True, eq=False)
class Expression:
    """`text` names a column, unless it `is_code`.

    `state` holds knots and centres, and `context` the user's own objects that the code uses.
    """

    text: str
    is_code: bool
    state: dict[str, Any] = field(default_factory=dict)
    context: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _quoted(self) -> dict[str, str]:
        """A Python name for each name in backticks."""
        names = dict.fromkeys(re.findall("`([^`]*)`", self.text))
        return {name: f"quoted_{i}_" for i, name in enumerate(names)}

    @cached_property
    def _code(self) -> str:
        return re.sub("`([^`]*)`", lambda match: self._quoted[match[1]], self.text)

    @cached_property
    def _nodes(self) -> list[Any]:
        return list(ast.walk(ast.parse(self._code, mode="eval"))) if self.is_code else []

    @cached_property
    def called(self) -> set[str]:
        """The names that are used as functions."""
        heads = [node.func for node in self._nodes if isinstance(node, ast.Call)]
        return {head.id for head in heads if isinstance(head, ast.Name)}

    @cached_property
    def variables(self) -> list[str]:
        """The columns that it reads."""
        if not self.is_code:
            return [self.text]
        plain = {alias: name for name, alias in self._quoted.items()}
        heads = [node.func for node in self._nodes if isinstance(node, ast.Call)]
        names = [
            node.id for node in self._nodes if isinstance(node, ast.Name) and node not in heads
        ]
        own = {"np", *self.context}
        return list(dict.fromkeys(plain.get(name, name) for name in names if name not in own))

    def evaluate(self, frame: pd.DataFrame) -> Any:
        """Return its value in these rows. The first call sets `state`."""
        from formulaic.utils.stateful_transforms import stateful_eval

        if not self.is_code:
            return frame[self.text]
        names = {"np": np} | {self._quoted.get(name, name): frame[name] for name in self.variables}
        names |= {name: functions()[name] for name in self.called & functions().keys()}
        with np.errstate(all="ignore"):  # the caller names the rows that are not finite
            return stateful_eval(self._code, names | dict(self.context), {}, self.state, None)

    def foreign(self) -> str | None:
        """Return a part that is more than arithmetic and the fixed functions, if there is one."""
        if self.context:
            return next(iter(self.context))
        heads = [node.func for node in self._nodes if isinstance(node, ast.Call)]
        for node in self._nodes:
            if isinstance(node, ast.Call):
                name = ast.unparse(node.func)
                if name not in functions() and name not in [f"np.{each}" for each in _NUMPY]:
                    return name
            elif isinstance(node, ast.keyword):
                if (node.arg or "_").startswith("_"):
                    return ast.unparse(node)
            elif isinstance(node, ast.Constant):
                # formulaic writes a call's text into more code, so text must stay inside its quotes.
                if re.search(r"""["'`\\]""", repr(node.value).strip("'")):
                    return repr(node.value)
            elif not (node in heads or isinstance(node, (ast.Name, *_PLAIN))):
                return ast.unparse(node)
        return None
