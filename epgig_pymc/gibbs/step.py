"""The sampler as a PyMC step method."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator
from pytensor.graph.replace import clone_replace

from epgig_pymc._posterior.lookup import problem_of
from epgig_pymc._utils.checks import check_count
from epgig_pymc.gibbs._chains.advance import one_thread
from epgig_pymc.gibbs._chains.chain import STATISTICS, Chain
from epgig_pymc.gibbs._chains.variables import Draw, free_variables, in_precision, move_to
from epgig_pymc.gibbs._target.density import TargetDensity

Point = dict[str, np.ndarray]


@dataclass_state
class GibbsState(StepMethodState):
    """What PyMC stores to resume a chain."""

    tune: bool
    memory: tuple[Any, ...] | None


class Gibbs(BlockedStep):
    """The transition of `sample_gibbs` as a step method: ``pm.sample(step=Gibbs())``.

    Use it for what only ``pm.sample`` offers, such as `initvals`, callbacks and trace backends.
    `sample_gibbs` is faster and compiles no graph. It updates all free variables at once, and is
    never chosen automatically.

    Parameters
    ----------
    vars : list of variables, optional
        If given, all of the model's free variables.
    sweeps : int, optional
        As in `sample_gibbs`.
    model : SparseRegression, GroupSparseRegression or SparseLogisticRegression, optional
        By default, the model of the enclosing ``with`` block.
    initial_point : dict, optional
        Part of PyMC's step interface. A chain starts from the point that it is first given.
    compile_kwargs : dict, optional
        For compiling the map to the model's transformed variables.
    rng : int or numpy.random.Generator, optional
        ``pm.sample`` replaces it by one generator per chain.
    blocked : bool, default True
        Must be True.

    Examples
    --------
    >>> import numpy as np, pymc as pm, epgig_pymc as eg
    >>> X = np.random.default_rng(0).normal(size=(50, 200))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] + X[::-1, 1]):  # doctest: +SKIP
    ...     idata = pm.sample(step=eg.Gibbs())
    """

    name = "epgig_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        name: (kind, []) for name, kind in STATISTICS.items()
    }
    _state_class = GibbsState

    def __new__(cls, *args: Any, **kwargs: Any) -> Gibbs:
        """Check what the base class would otherwise trip over."""
        if not kwargs.get("blocked", True):
            raise ValueError("Gibbs updates all variables jointly; blocked must be True.")
        if "_unpickling" not in kwargs:
            problem_of(kwargs.get("model"), "Gibbs")
            return super().__new__(cls, model=kwargs.get("model"))
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple, dict]:
        return (), {"_unpickling": True}

    def __init__(
        self,
        vars: Any = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        problem = problem_of(model, "Gibbs").flat
        self._model = model = pm.modelcontext(model)
        self.vars = list(model.value_vars)
        if vars is not None:
            given = vars if isinstance(vars, list | tuple) else [vars]
            if {model.rvs_to_values.get(var, var) for var in given} != set(self.vars):
                raise ValueError("Gibbs updates all free variables jointly; leave out vars.")
        self._sweeps = None if sweeps is None else check_count("sweeps", sweeps)
        with one_thread():
            self._target = TargetDensity(problem)
        self._names = [rv.name for rv in model.free_RVs]
        self._value_names = [model.rvs_to_values[rv].name for rv in model.free_RVs]
        self._to_values, self._from_values = _compile_maps(model, compile_kwargs or {})
        self.rng, self.tune = get_random_generator(rng), True
        self._chain: Chain | None = None
        self._last: Point = {}

    def set_rng(self, rng: Any) -> None:
        """Start a new chain (PyMC 5)."""
        problem_of(self._model, "Gibbs")  # the model may have changed since the step was made
        self.rng, self._chain, self.tune = get_random_generator(rng, copy=False), None, True

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a new chain (PyMC 6)."""
        self.set_rng(rng)

    def reset_tuning(self) -> None:
        """Forget what warm-up learned."""
        self._chain = None

    def stop_tuning(self) -> None:
        """End warm-up."""
        self.tune = False

    @property
    def memory(self) -> tuple[Any, ...] | None:
        """What the chain knows beyond the point, for `sampling_state`."""
        if (chain := self._chain) is None:
            return None
        return chain.on(None), self._last

    @memory.setter
    def memory(self, memory: tuple[Chain, Point] | None) -> None:
        self._chain = None
        if memory is not None:
            self._chain, self._last = memory[0].on(self._target), memory[1]

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Return the next point and its statistics."""
        if self._chain is None:
            self._chain, self._last = Chain(self._target, self.rng, self._sweeps), {}
        chain, names = self._chain, self._value_names
        chain.rng = self.rng
        with one_thread():
            # Our own last point stands for a state that rounding has not touched.
            if not all(np.array_equal(point[name], self._last.get(name, ())) for name in names):
                values = self._from_values(*(point[name] for name in names))
                named = {k: np.asarray(v, float) for k, v in zip(self._names, values, strict=True)}
                move_to(chain.state, self.rng, named)
            statistics = chain.draw(self.tune)
        free = free_variables(self._target, Draw.of(chain.state, self.rng, statistics))
        values = self._to_values(*(in_precision(free[rv.name], rv) for rv in self._model.free_RVs))
        self._last = dict(zip(names, values, strict=True))
        new = {name: np.array(value) for name, value in self._last.items()}
        return point | new, [dict(zip(STATISTICS, statistics, strict=True))]


def _compile_maps(model: pm.Model, compile_kwargs: dict[str, Any]) -> tuple[Any, Any]:
    """Return functions from the free variables to their transformed values, and back."""
    rvs = model.free_RVs
    inputs = [rv.type() for rv in rvs]
    transformed = [
        x if (way := model.rvs_to_transforms[rv]) is None else way.forward(x, *rv.owner.inputs)
        for rv, x in zip(rvs, inputs, strict=True)
    ]
    forward = clone_replace(transformed, dict(zip(rvs, inputs, strict=True)))
    values = [model.rvs_to_values[rv] for rv in rvs]
    options = {"on_unused_input": "ignore", "allow_input_downcast": True}
    return (
        pm.compile(inputs, forward, **(options | compile_kwargs)),
        # Called once per chain, so not worth compiling.
        pm.compile(values, model.replace_rvs_by_values(rvs), mode="FAST_COMPILE", **options),
    )
