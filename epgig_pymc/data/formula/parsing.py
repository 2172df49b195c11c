"""From the text of a formula to its terms. formulaic makes the tree, and this walks it."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from difflib import get_close_matches
from inspect import isfunction
from itertools import chain, combinations, product
from math import comb
from typing import Any, NamedTuple

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, Token

from epgig_pymc._utils.memory import require_memory
from epgig_pymc.data.formula.expressions import QUOTED, Expression, functions, is_constant
from epgig_pymc.data.labels import listing

MOST_TERMS = 500_000
_LIBRARIES = "numpy", "scipy", "sklearn", "patsy", "formulaic", "pymc", "pytensor"
_CLUSTERS = "Write (1 | g), (1 | a/b), or (0 + x | g) for an independent slope."
_FUNCTIONS = (
    "It knows bs, ns, cr and cc for splines, poly, center, scale, C(x, reference=), I, offset, "
    "strata and NumPy as np."
)
_INSTEAD = {"c": "a list, [0, 1]", "s": "ns(x, df=5)", "ifelse": "where(test, yes, no)"}
_INSTEAD |= dict.fromkeys(("cluster", "frailty"), "(1 | g) for a random effect")
_ROLES = {"offset": (1,), "strata": range(1, 99), "trials": (1,), "cbind": (2,), "Surv": (2, 3)}

Term = tuple[Expression, ...]  # the intercept is the empty one
Terms = dict[frozenset[Expression], Term]


class Cluster(NamedTuple):
    """An effect for each combination of the factors `by`, which multiplies any `slope`."""

    by: Term
    slope: Expression | None


class Parsed(NamedTuple):
    """A formula's parts. Equal factors are one object."""

    response: list[Expression]
    trials: Expression | None
    failures: Expression | None
    terms: list[Term]
    clusters: list[Cluster]
    strata: list[Expression]
    offsets: list[Expression]
    has_intercept: bool


def fault(formula: str, part: str, message: str, start: int | None = 0) -> ValueError:
    """Return an error that underlines the first `part` from `start` on, whatever its spacing."""
    letters = [re.escape(c) if c not in "'\"" else "['\"]" for c in part if c not in " \n`"]
    pattern = r"(?<!\w)" * part[:1].isalnum() + r"[\s`]*".join(letters)
    found = re.compile(pattern + r"(?!\w)" * part[-1:].isalnum()).search(formula, start or 0)
    return _underlined(formula, *(found.span() if found else (0, 0)), message)


def _underlined(formula: str, first: int, stop: int, message: str) -> ValueError:
    line = re.sub(r"\s", " ", formula)
    return ValueError(f"{message}\n    {line}\n    {' ' * first}{'^' * (stop - first)}".rstrip())


class _Operators(DefaultOperatorResolver):
    """With lme4's bars, wherever they stand."""

    @property
    def operators(self) -> list[Operator]:
        bars = [Operator(bar, arity=2, precedence=-50, associativity="left") for bar in ("|", "||")]
        return [each for each in super().operators if each.symbol != "|"] + bars


def _tree(formula: str) -> Any:
    parser = DefaultFormulaParser(operator_resolver=_Operators(), include_intercept=False)
    try:
        return parser.get_ast(formula)
    except SyntaxError as error:
        message = f"This is no Python expression: {error.msg}."
        message += " Write C(x) for a factor." * ("as.factor" in formula)
        raise fault(formula, (error.text or "").strip(), message) from None
    except FormulaicError as error:
        message, _, shown = re.sub(r"\x1b\[[\d;]*m", "", str(error)).partition("\n\n")
        span = (shown.index("⧛"), shown.index("⧚") - 1) if "⧚" in shown else (0, len(formula))
        raise _underlined(formula, *span, f"The formula cannot be read. {message}") from None


def _symbol(node: Any) -> str | None:
    return None if node is None or isinstance(node, Token) else node.operator.symbol


def _signed(node: Any) -> list[tuple[str, Any]]:
    """Return the operands of a sum with their signs, without recursion: sums are long."""
    found = []
    while (sign := _symbol(node)) in ("+", "-"):
        found.append((str(sign), node.args[-1]))
        node = node.args[0] if len(node.args) == 2 else None
    return [("+", node)] * (node is not None) + found[::-1]


def _terms(products: Iterable[Iterable[Term]]) -> Terms:
    found: Terms = {}
    for parts in products:
        found.setdefault(frozenset(term := tuple(dict.fromkeys(chain(*parts)))), term)
    return found


def parse(
    formula: Any, columns: Sequence[str], n_rows: int, taken: Iterable[Any], context: Mapping
) -> Parsed:
    """Read `formula`. A dot leaves out the columns that are `taken`, or have another role in it."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ .'; got {type(formula).__name__}.")
    # In a function's argument, Python would take R's power for an exclusive or.
    formula = re.sub(rf"{QUOTED}|\^", lambda match: {"^": "**"}.get(match[0], match[0]), formula)
    tree, reader = _tree(formula), _Reader(formula, columns, n_rows, context)
    if _symbol(tree) != "~" or len(tree.args) != 2:
        raise fault(formula, "~", "The formula needs a response before a ~, as in y ~ x.")
    if _symbol(tree.args[1]) in ("|", "||"):
        message = f"A bar must stand in parentheses, beside a predictor. {_CLUSTERS}"
        raise fault(formula, "|", message, formula.find("~"))
    response, trials, failures = reader.response(tree.args[0])
    found, rest = Parsed(response, trials, failures, [], [], [], [], True), []
    for sign, node in _signed(tree.args[1]):
        if sign == "+" and _symbol(node) in ("|", "||"):
            found.clusters.extend(reader.clusters(node))
        elif sign == "+" and (role := _role(node)) in ("offset", "strata"):
            (found.offsets if role == "offset" else found.strata).extend(reader.arguments(node))
        else:
            rest.append((sign, node))
    roles = [*response, trials, failures, *found.strata, *found.offsets]
    roles += [factor for cluster in found.clusters for factor in cluster.by]
    taken = {*taken, *(name for each in roles if each for name in each.variables)}
    reader.dot = [name for name in columns if name not in taken]
    terms = reader.sum(rest, intercept=True)
    found.terms.extend(filter(None, terms.values()))
    used = {name for factor in set().union(*terms) for name in factor.variables}
    # With a start, the times may be the calendar's, and so make an effect change with time.
    for each in response[2:] or response:
        if len(own := each.variables) == 1 and own[0] in used:
            raise fault(formula, own[0], "The response cannot predict itself.", formula.find("~"))
    return found._replace(has_intercept=frozenset() in terms)


def _role(node: Any) -> str | None:
    """Return the name of a call that only marks the role of its arguments."""
    is_code = isinstance(node, Token) and node.kind is Token.Kind.PYTHON
    return name if is_code and (name := node.token.partition("(")[0]) in _ROLES else None


class _Reader:
    def __init__(self, formula: str, columns: Sequence[str], n_rows: int, context: Mapping) -> None:
        self.formula, self.columns, self.n_rows = formula, dict.fromkeys(columns), n_rows
        self.context, self.known = context, dict[tuple[str, bool], Expression]()
        self.dot: list[str] = []

    def fault(self, node: Any, message: str) -> ValueError:
        """Return an error that underlines a token, or an operator with its operands."""
        nodes = [node]
        for each in nodes:
            nodes += getattr(each, "args", ())
        if not (tokens := [t for t in nodes if getattr(t, "source_start", None) is not None]):
            return fault(self.formula, "0" if "0" in self.formula else ".", message)
        first, last = min(t.source_start for t in tokens), max(t.source_end for t in tokens)
        return _underlined(self.formula, first, last + 1, message)

    def sum(self, operands: list[tuple[str, Any]], intercept: bool = False) -> Terms:
        found: Terms = {frozenset(): ()} if intercept else {}
        for sign, node in operands:
            terms = self.terms(node)
            if sign == "+":
                found |= {key: term for key, term in terms.items() if key not in found}
            elif frozenset() in terms and not intercept:
                raise self.fault(node, "Remove the intercept outside of all parentheses.")
            else:
                found = {key: term for key, term in found.items() if key not in terms}
        return found

    def terms(self, node: Any) -> Terms:
        if (symbol := _symbol(node)) is None:
            is_one = node.kind is Token.Kind.VALUE and node.token == "1"
            return _terms([[()] if is_one else [(self.factor(node),)]])
        if symbol == ".":
            return _terms([(self.expression(name, False),)] for name in self.dot)
        if symbol in ("+", "-"):
            return self.sum(_signed(node))
        if symbol == "**":
            return self.power(node)
        if symbol not in (":", "*", "/", "in"):
            raise self.fault(node, f"This must be a term of its own. {_CLUSTERS}")
        left, right = map(self.terms, node.args[:: -1 if symbol == "in" else 1])
        if symbol in ("/", "in"):
            return left | _terms([*left.values(), term] for term in right.values())
        self.require(len(left) * len(right) + (symbol == "*") * (len(left) + len(right)))
        pairs = _terms(product(left.values(), right.values()))
        return pairs if symbol == ":" else left | right | pairs

    def power(self, node: Any) -> Terms:
        base, power = node.args
        if _symbol(power) or not re.fullmatch(r"[1-9]\d*", power.token):
            raise self.fault(power, "The order of interactions must be 1, 2, 3 or the like.")
        if not _symbol(base):
            raise self.fault(node, "A power crosses a sum's terms. For a square write I(x**2).")
        terms = list(self.terms(base).values())
        orders = range(1, min(int(power.token), len(terms), 64) + 1)  # 64 are too many already
        self.require(sum(comb(len(terms), k) for k in orders))
        return _terms(chain.from_iterable(combinations(terms, k) for k in orders))

    def require(self, n_terms: int) -> None:
        what, cure = f"a formula of {n_terms:,} terms", "Use fewer variables or a lower order"
        require_memory(24 * self.n_rows * n_terms, what, cure)
        if n_terms > MOST_TERMS:
            raise MemoryError(f"This is {what}, and the limit is {MOST_TERMS:,}. {cure}.")

    def arguments(self, node: Any) -> list[Expression]:
        """Return those of a call that has a `_role`."""
        # A name in backticks becomes a Python name of the same length, which keeps all places.
        code = re.sub(r"`[^`]*`|[^\0-\x7f]", lambda match: "x" * len(match[0]), node.token)
        call: Any = ast.parse(code, mode="eval").body
        plain = isinstance(getattr(call, "func", None), ast.Name) and not call.keywords
        if not plain or len(call.args) not in _ROLES[call.func.id]:
            raise self.fault(
                node,
                "Write offset(x), strata(a, b), trials(n), cbind(successes, failures), "
                "Surv(time, event) or Surv(start, stop, event), with no keywords.",
            )
        texts = [node.token[each.col_offset : each.end_col_offset] for each in call.args]
        bare = [re.fullmatch(r"`[^`]*`|[^\W\d][\w.]*", text) for text in texts]
        return [
            self.expression(text.strip("`") if name else text, not name, node.source_start)
            for text, name in zip(texts, bare, strict=True)
        ]

    def response(self, node: Any) -> tuple[list[Expression], Any, Any]:
        if _symbol(node) == "|":
            if _role(node.args[1]) != "trials":
                message = "Only trials(n) can follow a response. For times write Surv(time, event)."
                raise self.fault(node.args[1], message)
            return [self.factor(node.args[0])], self.arguments(node.args[1])[0], None
        if _role(node) == "cbind":
            successes, failures = self.arguments(node)
            return [successes], None, failures
        if _role(node) == "Surv":
            return self.arguments(node), None, None
        operands = _signed(node)
        if any(sign == "-" for sign, _ in operands):
            raise self.fault(node, "Put arithmetic inside I(), as in I(a - b).")
        return [self.factor(each) for _, each in operands], None, None

    def clusters(self, node: Any) -> list[Cluster]:
        slopes = self.sum(_signed(node.args[0]), intercept=True).values()
        by = self.terms(node.args[1]).values()
        if not (slopes and by and all(by)) or any(len(slope) > 1 for slope in slopes):
            raise self.fault(node, f"This names no effect of a cluster. {_CLUSTERS}")
        if len(slopes) > 1 and _symbol(node) == "|":
            message = "Correlated effects are not supported. Write (1 | g) + (0 + x | g)."
            raise self.fault(node, message)
        return [Cluster(term, slope[0] if slope else None) for term in by for slope in slopes]

    def factor(self, node: Any) -> Expression:
        if _symbol(node) or node.kind is Token.Kind.VALUE:
            cure = "Put arithmetic inside I(), as in I(2 * x), and an odd name in backticks."
            raise self.fault(node, cure)
        if role := _role(node):
            raise self.fault(node, f"{role}() cannot stand here, nor be part of an interaction.")
        return self.expression(node.token, node.kind is Token.Kind.PYTHON, node.source_start)

    def expression(self, text: str, is_code: bool, start: int | None = 0) -> Expression:
        if is_code:  # R's names, such as Sepal.Length
            dotted = rf"{QUOTED}|([^\W\d]\w*(?:\.\w+)+)"
            text = re.sub(dotted, lambda m: f"`{m[1]}`" if m[1] in self.columns else m[0], text)
        if (text, is_code) not in self.known:
            bare, context = Expression(text, is_code), {}
            if cure := bare.misread():
                raise fault(self.formula, text, cure, start)
            for name in functions().keys() & bare.called:
                if _is_users_own(self.context.get(name)):
                    message = f"Formulas have their own {name}(), which hides yours. Rename yours."
                    raise fault(self.formula, name, message, start)
            others = [name for name in bare.variables if name not in self.columns]
            for name in others + [name for name in bare.called if name not in functions()]:
                if not is_code or name not in self.context:
                    raise fault(self.formula, name, self.unknown(name, name in bare.called), start)
                value = self.context[name]
                context[name] = copy(value) if is_constant(value) else value
            self.known[text, is_code] = Expression(text, is_code, {}, context)
        return self.known[text, is_code]

    def unknown(self, name: str, called: bool) -> str:
        if called:
            cure = f"Write {_INSTEAD[name]}." if name in _INSTEAD else _FUNCTIONS
            return f"The formula calls {name}(), which is not defined. {cure}"
        close = get_close_matches(name, list(self.columns), 1)
        cure = f"Did you mean {close[0]!r}?" if close else f"It has {listing(self.columns, 10)}."
        return f"data has no column {name!r}. {cure} Put a name with spaces or signs in backticks."


def _is_users_own(function: Any) -> bool:
    """Tell a function that the user wrote from one that a library has under the same name."""
    return isfunction(function) and str(function.__module__).partition(".")[0] not in _LIBRARIES
