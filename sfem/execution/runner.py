"""`Runner`: the one door through which every method calls its model."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from typing import Any, Literal, Self, TypedDict

import numpy as np

from sfem.core.arrays import Array, count
from sfem.core.errors import InputError, SfemError, UnsolvableError
from sfem.core.graph import Graph, Outcome, Tape
from sfem.core.layout import Layout
from sfem.core.response import Response


class RunOptions(TypedDict, total=False):
    """The options that every method takes.

    Attributes
    ----------
    progress : bool or None
        Show a progress bar. By default, only on a terminal and after a second.
    unsolved : {"raise", "failure"}
        What a sampler does at a point that cannot be solved: stop, or count it as a failure.
    """

    progress: bool | None
    unsolved: Literal["raise", "failure"]


class BudgetExhausted(SfemError):
    """A step would pass `max_calls`. Methods catch this, and return what they know."""


class Runner:
    """Evaluates a response within a budget, counting the calls. Use it in a `with` block.

    Samplers call `evaluate`, which applies the user's rule for unsolvable points. Searches call
    `attempt` and `gradient`, which give NaN there.

    Parameters
    ----------
    response : Response
    label : str
        The method's name, for the progress bar.
    max_calls : int
    limit_state : bool
        Whether g ≤ 0 means failure, so that ``unsolved="failure"`` has a meaning.
    layout, linear
        See `Graph`.
    total : int, optional
        The calls expected, if known.
    """

    def __init__(
        self,
        response: Response,
        label: str,
        max_calls: int,
        options: RunOptions,
        *,
        limit_state: bool = True,
        layout: Layout | None = None,
        linear: bool = False,
        total: int | None = None,
    ) -> None:
        for name in options.keys() - RunOptions.__annotations__.keys():
            known = ", ".join(RunOptions.__annotations__)
            raise TypeError(f"{label} has no option {name!r}. All methods take: {known}.")
        self._rule = options.get("unsolved", "raise")
        if self._rule not in (rules := ("raise", "failure") if limit_state else ("raise",)):
            raise InputError(f"For {label}, unsolved= is one of {rules}, not {self._rule!r}.")
        self.response, self.label = response, label
        self.graph = Graph(response, layout, linear=linear)
        self.layout, self.dimension = self.graph.layout, self.graph.dimension
        self.max_calls = count(max_calls, "max_calls")
        self.unsolved = 0
        self._spent = [0]  # shared with views
        self.last_error: UnsolvableError | None = None
        self._progress, self._total = options.get("progress"), total
        self._tape: Tape | None = None
        self._bar: Any = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        from tqdm import tqdm

        # Threads slow down factorisations of this size, and change their last digits.
        self._stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        hidden = None if self._progress is None else not self._progress
        delay = 0 if self._progress else 1
        self._bar = self._stack.enter_context(
            tqdm(
                desc=self.label,
                total=self._total,
                unit=" calls",
                disable=hidden,
                delay=delay,
                leave=False,
            )
        )
        return self

    def __exit__(self, *details: Any) -> None:
        self._tape = None
        self._stack.close()

    def view(self, response: Response) -> Runner:
        """Return a runner for a part of the model, such as one mode, at the same u.

        It draws on this runner's budget, workers and store, and needs no `with` of its own.
        """
        view = copy.copy(self)
        view.response, view._tape, view.last_error = response, None, None
        view.graph = Graph(response, self.layout, linear=self.graph.linear)
        return view

    @property
    def calls(self) -> int:
        """The model runs so far."""
        return self._spent[0]

    @property
    def remaining(self) -> int:
        """The calls left in the budget."""
        return self.max_calls - self.calls

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that a result must carry."""
        counted = f"{self.unsolved} points could not be solved, and were counted as failures."
        return self.graph.notes + ((counted,) if self.unsolved else ())

    def expect(self, calls: float) -> None:
        """Tell the progress bar how many calls the whole run is likely to take."""
        self._bar.total = int(min(calls, self.max_calls))

    def draws(self, rng: np.random.Generator, n: int) -> Iterator[Array]:
        """Yield n standard normal points in batches of bounded memory."""
        size = max(
            min(
                1_000_000 // max(self.dimension, 1),
                4_000_000 // np.prod(self.response.shape, dtype=int),
            ),
            1,
        )
        for start in range(0, n, size):
            yield rng.standard_normal((min(size, n - start), self.dimension))

    def evaluate(self, u: Array) -> Array:
        """Return the values at u (n, d); a point counted as a failure gives −∞."""
        outcome = self._run(u, gradient=False)
        if self._rule == "raise":
            outcome.check(u)
        self.unsolved += len(outcome.errors)
        outcome.values[list(outcome.errors)] = -np.inf
        return outcome.values

    def attempt(self, u: Array) -> Array:
        """Return the values at u (n, d), NaN where unsolvable."""
        if len(u) > 1:
            return self._run(u, gradient=False).values
        # A search usually asks next for the gradient here, which then needs no second solve.
        self._afford(1)
        self._tape = Tape(self.graph, u.copy(), adjoint=True)
        self._spend(1, u, self._tape.run.errors)
        return self._tape.value

    def gradient(self, u: Array, *, central: bool = False) -> tuple[Array, Array]:
        """Return the values and gradients at u (n, d), NaN where unsolvable."""
        tape = self._tape
        if tape is None or not np.array_equal(tape.u, u):
            outcome = self._run(u, gradient=True, central=central)
            assert outcome.gradients is not None
            return outcome.values, outcome.gradients
        self._afford(cost := self.graph.gradient_calls(central))
        gradient = tape.gradient(central)
        self._spend(cost, u, tape.run.errors)
        return tape.value, gradient

    def _run(self, u: Array, *, gradient: bool, central: bool = False) -> Outcome:
        cost = 1 + (self.graph.gradient_calls(central) if gradient else 0)
        self._afford(cost * len(u))
        values = np.empty((len(u), *self.response.shape))
        gradients = np.empty((*values.shape, self.dimension)) if gradient else None
        errors: dict[int, UnsolvableError] = {}
        size = self.graph.batch(gradient)
        for start in range(0, len(u), size):
            rows = slice(start, start + size)
            part = self.graph.run(u[rows], gradient=gradient, central=central)
            self._spend(cost * len(part.values), u[rows], part.errors)
            values[rows] = part.values
            if gradients is not None:
                gradients[rows] = part.gradients
            errors.update({start + row: error for row, error in part.errors.items()})
        return Outcome(values, gradients, errors)

    def _afford(self, calls: int) -> None:
        if calls > self.remaining:
            raise BudgetExhausted(f"max_calls = {self.max_calls:,} is used up.")

    def _spend(self, calls: int, u: Array, errors: dict[int, UnsolvableError]) -> None:
        self._spent[0] += calls
        self._bar.update(calls)
        for row, error in errors.items():
            error.u, self.last_error = u[row].copy(), error


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
