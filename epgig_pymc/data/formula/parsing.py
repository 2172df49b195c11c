"""From the text of a formula to its parts, by formulaic's parser."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from difflib import get_close_matches
from functools import partial
from typing import Any, NamedTuple

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term

from epgig_pymc.data.formula.expressions import Expression, functions
from epgig_pymc.data.labels import listing
from epgig_pymc.data.memory import require_memory

MOST_PRODUCTS = 300_000  # of one operator, counted before repeats are merged
_NO_INTERCEPT = Term([Factor("0", eval_method="literal")])
_CLUSTERS = "Write (1 | g), (1 | a/b), or (0 + x | g) for an independent slope."


class Cluster(NamedTuple):
    """An effect for each combination of the factors `by`, which multiplies any `slope`."""

    by: tuple[Expression, ...]
    slope: Expression | None


class Parsed(NamedTuple):
    """A formula's parts. Equal factors are one object."""

    response: list[Expression]
    trials: Expression | None
    failures: Expression | None
    terms: list[tuple[Expression, ...]]
    clusters: list[Cluster]
    strata: list[Expression]
    offsets: list[Expression]
    has_intercept: bool


def fault(formula: str, part: str, message: str) -> ValueError:
    """Return an error that underlines the `part` of the formula, whatever its spacing."""
    places = [i for i, letter in enumerate(formula) if not letter.isspace()]
    packed, part = "".join(formula.split()), "".join(part.split())
    starts = [i for i in range(len(packed)) if part and packed.startswith(part, i)]
    if not starts:
        return ValueError(f"{message}\n    {formula}")
    start = min(starts, key=lambda i: packed[i + len(part) : i + len(part) + 1].isalnum())
    first, last = places[start], places[start + len(part) - 1]
    line = " ".join(formula.splitlines())
    return ValueError(f"{message}\n    {line}\n    {' ' * first}{'^' * (last + 1 - first)}")


class _Operators(DefaultOperatorResolver):
    """Adds lme4's bars, and refuses a product that is too large before forming it."""

    def __init__(self, n_rows: int) -> None:
        super().__init__()
        self.n_rows = n_rows
        self.bars: dict[str, tuple[list[Any], list[Any], bool]] = {}

    @property
    def operators(self) -> list[Operator]:
        found = list(map(copy, super().operators))
        for i, each in enumerate(found):
            rule: Any = None
            if each.symbol in (":", "*", "**", "^"):
                rule = partial(self._bounded, each)
            elif each.symbol == "-" and each.arity == 1:
                rule = lambda terms: OrderedSet([_NO_INTERCEPT] * ("1" in terms))  # noqa: E731
            if rule:
                grammar = {k: getattr(each, k) for k in ("arity", "precedence", "associativity")}
                found[i] = Operator(each.symbol, **grammar, fixity=each.fixity, to_terms=rule)
        for bar in "|", "||":
            inside: Callable[..., bool] = lambda context: "(" in context  # noqa: E731
            rule = partial(self._bar, bar)
            found.append(
                Operator(bar, arity=2, precedence=-50, to_terms=rule, accepts_context=inside)
            )
        return found

    def _bounded(self, operator: Operator, left: Any, right: Any) -> Any:
        count = distinct = len(left) * len(right)
        if operator.symbol in ("**", "^") and (power := str(next(iter(right), ""))).isdigit():
            count, distinct = len(left) ** min(int(power), 99), math.comb(len(left), int(power))
        cure = "Use fewer variables or a lower order"
        require_memory(24 * self.n_rows * distinct, f"a formula of {distinct:,} terms", cure)
        if count > MOST_PRODUCTS:
            raise MemoryError(
                f"The formula's {operator.symbol} makes {count:,} products, and the limit is "
                f"{MOST_PRODUCTS:,}. {cure}."
            )
        return operator.to_terms(left, right)

    def _bar(self, bar: str, left: Any, right: Any) -> Any:
        by = [term for term in right if term != "1"]
        slopes = [term for term in left if term not in ("1", _NO_INTERCEPT)]
        name = f"{bar} {' + '.join(map(str, by))} #{len(self.bars)}"
        self.bars[name] = slopes + [None] * (_NO_INTERCEPT not in left), by, bar == "||"
        return OrderedSet([Term([Factor(name, eval_method="lookup")])])


def parse(
    formula: Any, columns: Sequence[Any], n_rows: int, taken: Iterable[Any], context: Mapping
) -> Parsed:
    """Read `formula`. A dot leaves out the columns that are `taken`, or have another role in it."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ .'; got {type(formula).__name__}.")
    reader = _Reader(formula, columns, n_rows, context)
    found = reader.read(list(columns)[:1])
    roles = [*found.response, found.trials, found.failures, *found.strata, *found.offsets]
    roles += [factor for cluster in found.clusters for factor in cluster.by]
    taken = {*taken, *(name for each in roles if each for name in each.variables)}
    return reader.read([name for name in columns if name not in taken])


class _Reader:
    def __init__(self, formula: str, columns: Sequence[Any], n_rows: int, context: Mapping) -> None:
        self.formula, self.columns, self.n_rows = formula, dict.fromkeys(columns), n_rows
        self.context, self.known = context, dict[tuple[str, bool], Expression]()

    def read(self, dot: list[Any]) -> Parsed:
        operators = _Operators(self.n_rows)
        try:
            sides = DefaultFormulaParser(operator_resolver=operators).get_terms(
                self.formula, context={"__formulaic_variables_available__": dot}
            )
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"The formula {self.formula!r} cannot be read: {error}") from None
        if not getattr(sides, "lhs", None):
            raise fault(self.formula, "~", "The formula needs a response before a ~, as in y ~ x.")
        if isinstance(sides.rhs, tuple):
            raise fault(self.formula, "|", f"A bar must stand in parentheses. {_CLUSTERS}")
        found = Parsed(*self.response(sides.lhs), [], [], [], [], "1" in sides.rhs)
        for term in sides.rhs:
            first, special = term.factors[0], list(filter(None, map(self.special, term.factors)))
            bars = [factor.expr for factor in term.factors if factor.expr in operators.bars]
            if (special or bars) and len(term.factors) > 1:
                part = f"{special[0]}(" if special else "|"
                raise fault(self.formula, part, "This cannot be part of an interaction.")
            if bars:
                found.clusters.extend(self.clusters(*operators.bars[bars[0]]))
            elif special:
                role = found.offsets if special[0] == "offset" else found.strata
                role.extend(self.arguments(first, special[0]))
            elif term not in ("1", _NO_INTERCEPT):
                found.terms.append(tuple(map(self.factor, term.factors)))
        return found

    def special(self, factor: Factor) -> str | None:
        return next((k for k in ("offset", "strata") if self.is_call(factor, k)), None)

    def is_call(self, factor: Factor, name: str) -> bool:
        return factor.eval_method is Factor.EvalMethod.PYTHON and factor.expr.startswith(f"{name}(")

    def arguments(self, factor: Factor, name: str) -> list[Expression]:
        """Return those of a call that only marks their role."""
        # A name in backticks becomes a Python name of the same length, which keeps all places.
        pieces = factor.expr.split("`")
        code = "_".join("x" * len(p) if i % 2 else p for i, p in enumerate(pieces))
        call: Any = ast.parse(code.encode("ascii", "replace").replace(b"?", b"x"), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.keywords:
            raise fault(self.formula, factor.expr, f"{name}() takes columns, by position.")
        texts = [(factor.expr[a.col_offset : a.end_col_offset], a) for a in call.args]
        return [
            self.expression(*(text.strip("`"), False) if isinstance(a, ast.Name) else (text, True))
            for text, a in texts
        ]

    def response(self, side: Any) -> tuple[list[Expression], Any, Any]:
        parts = [[f for term in part for f in term.factors] for part in _tuple(side)]
        first, extra = parts[0][0], [factor for part in parts[1:] for factor in part]
        if extra and not (len(extra) == 1 and self.is_call(extra[0], "trials")):
            message = "Only trials(n) can follow a response. For times write Surv(time, event)."
            raise fault(self.formula, extra[-1].expr, message)
        if self.is_call(first, "cbind") and len(both := self.arguments(first, "cbind")) == 2:
            return both[:1], None, both[1]
        found = self.arguments(first, "Surv") if self.is_call(first, "Surv") else None
        trials = self.arguments(extra[0], "trials")[0] if extra else None
        return found or list(map(self.factor, parts[0])), trials, None

    def clusters(self, slopes: list[Any], by: list[Any], independent: bool) -> list[Cluster]:
        if not (by and slopes) or (len(slopes) > 1 and not independent):
            raise fault(self.formula, "|", f"Correlated effects are not supported. {_CLUSTERS}")
        if any(slope and len(slope.factors) > 1 for slope in slopes):
            raise fault(self.formula, "|", f"A slope must be one number per row. {_CLUSTERS}")
        return [
            Cluster(tuple(map(self.factor, term.factors)), slope and self.factor(slope.factors[0]))
            for term in by
            for slope in sorted(slopes, key=bool)
        ]

    def factor(self, factor: Factor) -> Expression:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            raise fault(self.formula, factor.expr, "Put arithmetic inside I(), as in I(2 * x).")
        return self.expression(factor.expr, factor.eval_method is Factor.EvalMethod.PYTHON)

    def expression(self, text: str, is_code: bool) -> Expression:
        if (text, is_code) not in self.known:
            bare = Expression(text, is_code)
            others = [name for name in bare.variables if name not in self.columns]
            others += sorted({*bare.called} - functions().keys())
            for name in others:
                if not is_code or name not in self.context:
                    raise fault(self.formula, name, self.unknown(name, name in bare.called))
            context = {name: self.context[name] for name in others}
            self.known[text, is_code] = Expression(text, is_code, {}, context)
        return self.known[text, is_code]

    def unknown(self, name: str, called: bool) -> str:
        if called:
            return (
                f"The formula calls {name}(), which is not defined. It knows bs, cr and cc for "
                "splines, poly, center, scale, C, I, offset, strata and NumPy as np."
            )
        close = get_close_matches(name, list(map(str, self.columns)), 1)
        cure = f"Did you mean {close[0]!r}?" if close else f"It has {listing(self.columns, 10)}."
        return f"data has no column {name!r}. {cure} Put a name with spaces or signs in backticks."


def _tuple(side: Any) -> tuple[Any, ...]:
    return side if isinstance(side, tuple) else (side,)
