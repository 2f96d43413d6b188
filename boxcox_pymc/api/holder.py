"""What every result has: a process to put queries to, assumptions for the future, and a file."""

import copy
import os
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from ..data.cohort import Cohort
from ..prediction.future import read_assumptions
from ..prediction.process import Process
from ..prediction.query import Query
from ..prediction.state_query import StateProcess
from ..storage import contents
from ..storage.fits import Saved
from ..storage.tables import plain
from ..support.errors import DataError, listed, number
from . import display
from .prediction import Prediction


class Holder(display.Displayed):
    """A fit, or something made of other results, which are its `parts`.

    Its `kind`, and the plain values `about` it, are what `load` needs beside those.
    """

    def __init__(self, kind: str, about: dict[str, Any], parts: Iterable["Holder"] = ()) -> None:
        self._kind, self._about, self._parts = kind, about, list(parts)
        self._projection: dict[str, Any] = {}  # what it changes in each part's own
        # These two take the rows to find, so a file keeps them.
        self._correlations: dict[tuple[int, ...], Any] = {}
        self._saved_effects: pd.DataFrame | None = None

    @property
    @abstractmethod
    def _as_fitted(self) -> Process:
        """Its transitions, before any projection of its own."""

    def project(
        self,
        wane: Mapping[str, Any] | None = None,
        between: tuple[float, float] | None = None,
        *,
        cure_after: float | None = None,
        tail: str | None = None,
    ) -> Self:
        """Add assumptions about the future. Nothing is sampled.

        They apply to every cause or transition. For some alone, project their fits, and make a new
        `CompetingRisks` or `MultiState` of those.

        Parameters
        ----------
        wane : dict, optional
            The values whose hazard everyone's moves towards, such as ``{"treated": 0}``.
        between : (float, float), optional
            When that starts and ends. The hazard is h^(1 − w) h₀^w, with w rising from 0 to 1.
        cure_after : float, optional
            The modelled hazard is zero after this time, so survival at ``np.inf`` is the share
            cured.
        tail : {"uncertain", "constant"}, optional
            Past follow-up, the hazard follows its recent trend with growing uncertainty, or its
            last value is carried forward.

        Returns
        -------
        A result of the same kind, whose answers differ only past the times that are named.

        Examples
        --------
        >>> import boxcox_pymc as bc
        >>> trial = bc.datasets.load_gbsg2()
        >>> fit = bc.fit("Surv(time, event) ~ hormonal", trial, gamma=0, random_seed=1)
        >>> cured = fit.project(cure_after=1825).survival({"hormonal": 1}, float("inf"))
        >>> cured.summary()["estimate"].round(1).item()
        0.6
        """
        process = self._process
        if isinstance(process, StateProcess) and process.diagram.reset and (wane or cure_after):
            raise DataError(
                "With reset=, the transitions have different clocks, so one time cannot serve them "
                "all. Project each of the fits on its own clock, and join them with "
                "MultiState(fits, reset=...)."
            )
        added = read_assumptions(process.columns, wane, between, cure_after, tail)
        projected = copy.copy(self)
        projected._projection = self._projection | added
        if wane or cure_after:  # which may change the effects
            projected._saved_effects = None
        return projected

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write two files for `load`: the model, which is safe to send, and the patients' data.

        Parameters
        ----------
        path : path
            Such as ``"fit.nc"``, beside which goes ``fit.patients.nc``. Older fits there are
            replaced only once the new ones are whole, and no other file ever is.
        """
        contents.save(path, self._saved(outermost=True))

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle has nothing that was cached."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    @cached_property
    def _process(self) -> Process:
        process, own = replace(self._as_fitted, correlations=self._correlations), self._projection
        return process.map(lambda m: replace(m, projection=replace(m.projection, **own)))

    @property
    def _fits(self) -> list[Any]:
        """The single fits that it is made of, in the order of the process's members."""
        return [fit for part in self._parts for fit in part._fits]

    @property
    def _cohort(self) -> Cohort:
        return self._fits[0]._model.cohort

    def _answer(
        self, make: Callable[..., Query], *what: Any, cluster: Any, cause: Any = None, **asked: Any
    ) -> Prediction:
        """The one way to every prediction: `make` a query, and put it to the process."""
        query = make(*what, self._process.columns, **asked)
        process = self._process.of_cause(cause)
        process = process.in_cluster(cluster, query.names_sets(process))
        return Prediction(query, process.in_average_cell())

    def _saved(self, outermost: bool = False) -> Saved:
        about = dict(self._about)
        if self._projection:
            about["projection"] = dict(self._projection)
        if wane := self._projection.get("wane"):
            about["projection"]["wane"] = {name: plain(value) for name, value in wane.items()}
        if self._process.members and self._correlations:  # which dealing the members finds
            about["correlations"] = [(key, own.tolist()) for key, own in self._correlations.items()]
        return Saved(self._kind, about, [part._saved() for part in self._parts])

    def _assumed(self) -> list[str]:
        """For printing."""
        process, whose = self._process, dict[str, list[Any]]()
        for transition, posterior in zip(process.transitions, process.posteriors, strict=False):
            for line in posterior.members[0].projection.assumptions:
                whose.setdefault(line, []).append(transition.name)
        said = [
            line if len(names) == len(process.posteriors) else f"for {listed(names)}, {line}"
            for line, names in whose.items()
        ]
        return [f"Projected: {'; '.join(said)}."] if said else []

    def _refuse_projection(self, what: str) -> None:
        """For what sets the model against the data."""
        for member in (own.members[0] for own in self._process.posteriors):
            if (begins := member.projection.begins) < member.cohort.span.last.max():
                raise ValueError(
                    f"From {number(begins)} on, this projection replaces the model within its "
                    f"follow-up, and {what} judges the model. Ask the fit that it came from, or "
                    "draw the projection with standardized(...).plot()."
                )
