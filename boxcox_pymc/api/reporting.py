"""What an article needs of any result: its main table, and its paragraph of methods."""

from abc import abstractmethod
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..prediction.state_query import StateProcess
from ..report import methods, table
from ..report.table import Columns
from ..support.errors import DataError, require_share
from . import display
from .effects import Change, WithEffects
from .prediction import Prediction


class Reported(WithEffects):
    """Writes itself up."""

    def table(
        self,
        change: Change | None = None,
        times: ArrayLike | None = None,
        *,
        cause: Any = None,
        given: float | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Write an article's main table, with a row for each level, the reference included.

        Parameters
        ----------
        change : dict, str or list of str, optional
            As for `effects`, such as ``"treated"``.
        times : float or list of float, optional
            When to give the adjusted risks, as `standardized` does.
        cause : optional
            With several causes or transitions, whose rows to give. By default, each one's.
        given : float, optional
            As for `standardized`.
        prob : float
            The equal-tailed intervals' probability.

        Returns
        -------
        DataFrame
            Text: the subjects, events, person-time and crude rate; the adjusted ratio; and at each
            time the risk and its difference in percent, and the number needed to treat for one more
            to benefit (NNTB) or be harmed (NNTH). ``attrs["notes"]`` has the footnotes.

        Examples
        --------
        >>> import boxcox_pymc as bc
        >>> trial = bc.datasets.load_gbsg2()
        >>> fit = bc.fit("Surv(time, event) ~ hormonal", trial, gamma=0, random_seed=1)
        >>> fit.table("hormonal", times=1825).iloc[:, :3]
          hormonal Subjects Events
        0        0      440    205
        1        1      246     94
        """
        require_share("prob", prob)
        process, parts, notes = self._process, [], table.footnotes(self._cohort)
        focus, states = process.of_cause(cause).focus, isinstance(process, StateProcess)
        each = list(self._effects(change))
        compared = {name: own for _, effects in each for name, own in effects.comparisons.items()}

        def risks(name: str, whose: Any) -> Columns:
            if times is None:
                return {}
            answer = self._risks({name: compared[name]}, times, whose, given)
            notes.extend(answer.notes)
            return self._risk_columns(answer, whose, prob)

        for number, (names, effects) in enumerate(each):
            whose = names.get("cause")
            if process.life_table:  # the ratios are the excess's, whichever cause's the risks are
                names, whose = {}, cause
            elif focus not in (None, number):
                continue
            cohorts = list({id(c): c for own in effects.members for c in own.cohorts}.values())
            compared |= effects.comparisons
            for name, levels in effects.comparisons.items():
                ratios = effects.of(name).table(prob)
                notes += ratios.attrs["notes"]
                columns = table.counts(cohorts, name, levels, process) | table.ratios(ratios, prob)
                parts.append(
                    (names, name, levels, columns | ({} if states else risks(name, whose)))
                )
            lacked = [name for name in compared if name not in effects.comparisons]
            for name in lacked if times is not None and not states else ():
                # Its risk moves all the same, as the other causes leave more or fewer at risk.
                notes.append(f"The formula for {whose!r} lacks {name!r}, so it has only risks.")
                parts.append((names, name, compared[name], risks(name, whose)))
        if states and times is not None:  # a state is reached by any route, so it has its own rows
            reached = dict.fromkeys(own.target for own in process.transitions)
            for state, (name, levels) in product(reached, compared.items()):
                parts.append(({"from": "any", "to": state}, name, levels, risks(name, state)))
        if not parts:
            raise DataError("There is no covariate to tabulate. Add one to the formula.")
        found = display.Estimates.of(table.joined(parts))
        found.attrs["notes"] = list(dict.fromkeys(notes))
        return found

    def methods(self) -> str:
        """State what was done, for an article's section of methods.

        Returns
        -------
        str
            A paragraph, with the defaults that acted, any rows that were dropped or values that
            were imputed here, the citations and this library's version.
        """
        is_lone = not self._process.transitions[0].names
        filled = [own._about.get("filled", {}) for own in ([self] if is_lone else self._parts)]
        of_stays = self._about.get("reading", {}).get("notes", [])
        results = [fit._result for fit in self._fits]
        return methods.paragraph(self._process, results, filled, of_stays)

    @abstractmethod
    def _risks(self, values: Any, times: Any, whose: Any, given: float | None) -> Prediction:
        """The adjusted risks of one cause or state, or with None of any."""

    def _risk_columns(self, risks: Prediction, whose: Any, prob: float) -> Columns:
        process, what, found = self._process, "Risk", Columns()
        if isinstance(process, StateProcess):
            what = "Probability"
        elif self._cohort.roles.background is not None:
            what = f"Risk of {whose or 'any'} death" if process.life_table else "Net risk"
        final = whose is None or all(own.origin != whose for own in process.transitions)
        draws = np.concatenate(risks.draws.to_numpy())
        for number, time in enumerate(risks.draws["time"].to_numpy()):
            own = draws[:, :, number].reshape(draws.shape[:2]).T
            found |= table.risks(own, what, time, process.timed, prob, final)
        return found
