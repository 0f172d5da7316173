"""The driver of a search with one output, whose evaluations all succeed and are not stored."""

from collections.abc import Callable, Sequence

import numpy as np

from wlsrun.core import Array
from wlsrun.methods.adaptive.search import AdaptiveSearch, SearchProblem
from wlsrun.methods.run_table import RunTable


class InMemoryDriver:
    """Selects the same points as `adapt`. `evaluate` maps (N, d) points to (N,) values."""

    def __init__(self, problem: SearchProblem, evaluate: Callable[[Array], Array]) -> None:
        self._parameters, self._evaluate = problem.sampling.parameters, evaluate
        self.search = AdaptiveSearch(problem, self._tabulate, budget=0)

    def _tabulate(self, points: Sequence[Array], values: Sequence[float]) -> RunTable:
        matrix = np.reshape(points, (-1, self._parameters.dim))
        return RunTable.from_arrays(self._parameters, matrix, ["value"], np.reshape(values, (-1, 1)))

    def evaluate_until(self, budget: int) -> RunTable:
        """Return all evaluations, once there are `budget` in total or the search is exhausted.

        If `evaluate` raises, `search.get_runs()` has the evaluations before that one.
        """
        self.search.budget = budget
        while points := self.search.ask():
            self.search.tell(points[0], float(self._evaluate(np.array(points))[0]))
            self.search.update()
        return self.search.get_runs()
