"""A ``pm.Model`` that is stated by a problem and builds its graph when PyMC first asks."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any, Self

import cloudpickle
import pymc as pm
from pymc.model.core import ContextMeta

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.terms.gaussian import GaussianTerms
from epgig_pymc._utils.compat import guard_observed_variables
from epgig_pymc._utils.warn import warn
from epgig_pymc.data import new_rows
from epgig_pymc.data.tall.partitions import load

if TYPE_CHECKING:
    from epgig_pymc._model.graph import Graph

_JOINT_MODE = (
    "pm.find_MAP, like any optimiser of logp(jacobian=False), is unsound under this prior: it "
    "maximises over the coefficients and their scales together, which can give all zeros whatever "
    "the data. Use epgig_pymc.find_map for the sparse mode, or pm.sample() with its default init."
)


@cache
def _built_attributes() -> frozenset[str]:
    return frozenset({*vars(pm.Model(model=None)), "_graph"} - {"_repr_latex_"})


class _Outermost(ContextMeta):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        # PyMC's models nest, so a user expects ours to add its terms to their open one.
        outer = pm.Model.get_context(error_if_none=False)
        if outer is not None and not isinstance(outer, ProblemModel):
            raise TypeError(
                f"{cls.__name__} is a whole model, and cannot be part of the open pm.Model. Use "
                "epgig_pymc.sparse_coefficients to put the prior in your model. For a separate "
                f"fit, construct the {cls.__name__} before the `with` block."
            )
        return super().__call__(*args, **kwargs)


class ProblemModel(pm.Model, metaclass=_Outermost):
    """Building a graph takes longer than a small MAP fit, which never needs one."""

    _problem: Problem
    _graph: Graph

    def __init__(self, problem: Problem) -> None:
        problem.sparse.mixing  # noqa: B018  (a gamma of the wrong length should fail here, not later)
        if problem.has_terms:
            GaussianTerms.check(problem.flat)
        self._problem = problem

    @classmethod
    def _from_problem(cls, problem: Problem) -> Self:
        model = cls.__new__(cls)
        ProblemModel.__init__(model, problem)
        return model

    @property
    def _is_built(self) -> bool:
        return "named_vars" in vars(self)

    def __getattr__(self, name: str) -> Any:
        # Reached only for missing attributes, which before the build are all of pm.Model's.
        if self._is_built or name not in _built_attributes():
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self._build()
        return getattr(self, name)

    def _build(self) -> None:
        from epgig_pymc._model.graph import Graph

        self._problem.prior._require_proper()
        before = dict(vars(self))
        try:
            pm.Model.__init__(self, model=None)
            guard_observed_variables(self)
            del self._repr_latex_  # it would hide our own summary in notebooks
            self.__dict__.update(before)
            with self:
                self._graph = Graph(self, self._problem)
        except BaseException:
            self.__dict__ = before  # half a graph, after Ctrl-C, would be a different model
            raise

    def _unchanged_problem(self, caller: str) -> Problem:
        if self._is_built and (change := self._graph.change(self)):
            raise ValueError(
                f"{caller} works on the model as it was constructed, but {change}. "
                "Use pm.sample() with NUTS, which honours the change, or construct a new model."
            )
        return self._problem

    def set_data(self, name: str, values: Any, coords: dict[str, Any] | None = None) -> None:
        """Replace ``"X"`` by raw new rows, ``"offset"`` or ``"trials"``, for ``pm.set_data``.

        Columns are matched and encoded as in `predict`. ``coords={"obs": ...}`` labels the rows.
        """
        if name not in ("X", "offset", *self._graph.per_row):
            return super().set_data(name, values, coords)
        graph = self._graph
        if graph.design is None:
            raise ValueError(
                f"This model holds no rows, so it has no {name} to replace. For new rows use "
                "model.predict, predict_interval or predict_draws."
            )
        if name != "X":
            if name not in graph.per_row:
                raise ValueError("This model has no offset to replace; construct it with offset=.")
            graph.per_row[name].replace(load(values, name))
            return graph.note_new_data(None)
        schema = self._problem.data.schema
        new = new_rows(schema, values := load(values, name), 0.0, False)
        rows = new.X
        labels = (coords or {}).get("obs")
        if labels is not None and len(labels) != rows.shape[0]:
            raise ValueError(f"coords['obs'] has {len(labels)} labels for {rows.shape[0]} rows.")
        if graph.clusters and new.members:
            graph.clusters.replace(new.members)
        graph.design.replace(rows)
        self._coords["obs"] = None if labels is None else tuple(labels)
        for each in graph.per_row.values():
            each.follow_rows(rows.shape[0])
        if schema.formula and schema.formula.offsets:
            graph.per_row["offset"].replace(schema.formula.offset(values))
        graph.note_new_data(rows)

    def logp(self, vars: Any = None, jacobian: bool = True, sum: bool = True) -> Any:
        """Return the log density, as ``pm.Model.logp``. Summed, it costs no more for many rows."""
        if vars is None and not jacobian and len(self._problem.penalized):
            warn(_JOINT_MODE)
        if not sum and vars == self.observed_RVs:  # as the JAX samplers ask
            self._problem.family.check_pointwise()
        terms = [*self.basic_RVs, *self.potentials] if vars is None else vars
        terms = list(terms) if isinstance(terms, list | tuple) else [terms]
        others = [term for term in terms if term is not self["y"]]
        quick = sum and len(others) == len(terms) - 1
        if not quick or (total := self._graph.quick_log_likelihood()) is None:
            return super().logp(vars, jacobian, sum)
        (total,) = self.replace_rvs_by_values([total])
        return total + super().logp(others, jacobian) if others else total

    def compile_logp(self, vars: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Compile the log density, as ``pm.Model.compile_logp``."""
        # Naming the terms tells `logp` that this is an evaluation, and no search for a mode.
        terms = [*self.basic_RVs, *self.potentials] if vars is None else vars
        return super().compile_logp(terms, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_built and not self._graph.is_untouched(self):
            # PyMC graphs hold closures, which plain pickle cannot store.
            state = {k: v for k, v in vars(self).items() if k not in ("str_repr", "_cache")}
            return _restore, (type(self), cloudpickle.dumps(state))
        return self._from_problem, (self._problem,)

    def copy(self) -> Self:
        """Return an independent model of the same class."""
        rebuild, arguments = self.__reduce__()
        return rebuild(*arguments)


def _restore(cls: type[ProblemModel], state: bytes) -> ProblemModel:
    model = cls.__new__(cls)
    pm.Model.__init__(model, model=None)
    del model._repr_latex_
    model.__dict__.update(cloudpickle.loads(state))
    return model
