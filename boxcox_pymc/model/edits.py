"""Notice what a user has changed in a model's PyMC graph."""

from typing import Any

from ..support.errors import listed
from .draws import DIMENSIONS

_LIKELIHOOD = "constrained_likelihood"


class Edits:
    """Remembers a graph as it was built. `lost` names edits that a file or a pickle left behind."""

    def __init__(self, lost: tuple[str, ...] = ()) -> None:
        self._lost, self._built = lost, dict[str, Any]()

    def watch(self, graph: Any) -> Any:
        """Take note of a new graph, and return it."""
        self._built = _parts(graph)
        return graph

    def found_in(self, graph: Any) -> tuple[str, ...]:
        """The names of what was added, removed or replaced. `graph` is None if none was built."""
        now = {} if graph is None else _parts(graph)
        built = {} if graph is None else self._built
        changed = [name for name in built | now if built.get(name) is not now.get(name)]
        return tuple(dict.fromkeys([*self._lost, *changed]))

    def require_whole(self, graph: Any) -> None:
        """Refuse a graph that lacks earlier edits, or the likelihood that our scores assume."""
        now = _parts(graph)
        if lost := [name for name in self._lost if now.get(name) is self._built.get(name)]:
            raise ValueError(
                f"This model was edited ({listed(lost)}), and a saved file or a copy does not hold "
                "PyMC code. Make those edits to pymc_model again, under the same names, or make a "
                "new BoxCoxHazard to go without them."
            )
        if _LIKELIHOOD not in now:
            raise ValueError(
                f"The potential {_LIKELIHOOD!r} was removed, so a Fit's scores and checks would be "
                "wrong. Use pm.sample, and bc.BoxCoxTime for a likelihood of your own."
            )
        if fixed := [name for name in DIMENSIONS if name in self._built and name not in now]:
            raise ValueError(
                f"{listed(fixed)} was fixed or removed, as by pm.do, but a Fit reads it from x. "
                "Add a narrow potential on it instead, or fix γ with gamma=."
            )


def _parts(graph: Any) -> dict[str, Any]:
    variables = [*graph.basic_RVs, *graph.potentials, *graph.deterministics]
    return {variable.name: variable for variable in variables}
