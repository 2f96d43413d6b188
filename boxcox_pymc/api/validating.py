"""How well a model predicts: on new data, or by cross-validation."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import plots
from ..prediction.arguments import read_times
from ..prediction.process import Process
from ..prediction.query import Query
from ..support.arrays import Floats
from ..support.errors import (
    DataWarning,
    PredictionWarning,
    collecting_warnings,
    counted,
    listed,
    named_rows,
    number,
    require_count,
    require_share,
    warn,
)
from ..support.progress import progress_bar, takes_seconds
from ..support.settings import read_seed
from ..support.workers import read_executor
from ..validation.measures import LEAST_RISK
from ..validation.resampling import calibration_table, measure_table, resamples_clusters
from ..validation.subjects import Subjects
from .cross_validation import deal, refit, with_refits
from .display import Estimates
from .holder import Holder
from .prediction import Prediction

_USUAL_FOLDS = 5
_WORK_OF_RESAMPLING = 200_000  # for each risk, as `takes_seconds` counts it
_MOST_GROUPS, _EVENTS_IN_A_GROUP = 10, 5


@dataclass(frozen=True)
class _Scored:
    """Subjects with their posterior mean risks, as (subject, time)."""

    subjects: Subjects
    times: Floats
    risks: Floats
    what: str
    notes: list[str]


class Validated(Holder):
    """Validation, for whatever predicts a risk from fits that can be made again."""

    def validate(
        self,
        data: Any = None,
        times: ArrayLike | None = None,
        *,
        cause: Any = None,
        folds: int | None = None,
        prob: float = 0.95,
        random_seed: int | np.random.Generator | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Measure how well the posterior mean risks discriminate, and how well they are calibrated.

        Parameters
        ----------
        data : DataFrame, optional
            New subjects, with the formula's outcome and covariates. Without any, the fitted
            subjects are cross-validated: each fold is predicted by a new fit to the others.
        times : float or list of float
            The times by which the risk is predicted.
        cause : str, optional
            For `CompetingRisks`, the cause whose cumulative incidence is scored.
        folds : int, optional
            The number of folds in cross-validation, 5 by default.
        prob : float
            The probability of the intervals, which come from resampling the subjects.
        random_seed : int or Generator, optional
            The same seed gives the same folds, refits and intervals, whatever the executor.
        executor : concurrent.futures.Executor or Dask Client, optional
            Sample the refits there, on one core each.
        progressbar : bool
            Whether to show progress.

        Returns
        -------
        DataFrame
            ``time``, ``measure``, ``estimate``, ``lower`` and ``upper``. The measures are
            ``c_harrell``, ``c_uno``, ``auc``, ``brier``, ``ipa``, ``observed_expected`` and
            ``calibration_slope``. ``attrs["notes"]`` says who was scored, and how.

        Raises
        ------
        DataError
            If a time has no events before it or no follow-up after it; or for late entry,
            covariates that change, interval censoring, a table of counts or a background hazard.

        Examples
        --------
        >>> import boxcox_pymc as bc
        >>> trial = bc.datasets.load_gbsg2()
        >>> fit = bc.fit("Surv(time, event) ~ np.log(nodes)", trial[::2], gamma=0, random_seed=1)
        >>> table = fit.validate(trial[1::2], times=1825, random_seed=1)
        >>> table.set_index("measure").loc["c_harrell", "estimate"].round(1).item()
        0.6
        """
        require_share("prob", prob)
        if times is None:
            raise TypeError("Say by what time the risk is predicted, such as times=1825.")
        of_folds, of_resamples = np.random.default_rng(read_seed(random_seed)).spawn(2)
        scored = self._scored(data, times, cause, folds, of_folds, executor, progressbar)
        subjects, risks = scored.subjects, scored.risks
        if (certain := (np.minimum(risks, 1 - risks) < LEAST_RISK).any(axis=1)).any():
            warn(
                f"The predicted risk is 0 or 1 for {named_rows(subjects.covariates.index, certain)}"
                ", whose huge logit can decide calibration_slope. Check those covariates.",
                PredictionWarning,
            )
        slow = takes_seconds(_WORK_OF_RESAMPLING * risks.size)
        with progress_bar("Resampling", progressbar and slow) as report:
            table = measure_table(subjects, risks, scored.times, prob, of_resamples, report)
        resampled = "clusters" if resamples_clusters(subjects) else "subjects"
        notes = [*scored.notes, f"Intervals resample the {resampled}, with the predictions held."]
        if len(undefined := table["measure"][table["estimate"].isna()].unique()):
            notes += [
                f"There is no value for {listed(undefined)}: the risks do not vary, or they divide "
                "those with events from the rest perfectly, or no fold has a pair to compare."
            ]
        table.attrs["notes"] = notes
        return Estimates.of(table)

    def plot_calibration(
        self,
        data: Any = None,
        time: float | None = None,
        *,
        cause: Any = None,
        groups: int | None = None,
        folds: int | None = None,
        prob: float = 0.95,
        random_seed: int | np.random.Generator | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
        ax: Any = None,
    ) -> Any:
        """Plot the observed risk against the predicted one, in groups of similar predicted risk.

        Parameters
        ----------
        data, cause, folds, prob, random_seed, executor, progressbar
            As for `validate`.
        time : float
            The time by which the risk is predicted.
        groups : int, optional
            The number of groups: 10, or fewer if there are under 50 events. Equal risks are never
            divided.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import boxcox_pymc as bc
        >>> trial = bc.datasets.load_gbsg2()
        >>> fit = bc.fit("Surv(time, event) ~ np.log(nodes)", trial[::2], gamma=0, random_seed=1)
        >>> fit.plot_calibration(trial[1::2], time=1825).get_xlabel()
        'Predicted risk by time 1825'
        """
        require_share("prob", prob)
        if groups is not None:
            require_count("groups", groups)
        if time is None or np.size(time) != 1:
            raise TypeError("Give one time by which the risk is predicted, such as time=1825.")
        of_folds, _ = np.random.default_rng(read_seed(random_seed)).spawn(2)
        scored = self._scored(data, time, cause, folds, of_folds, executor, progressbar)
        subjects, [time], [risk] = scored.subjects, scored.times, scored.risks.T
        usual = np.clip(subjects.count(subjects.cases(time)) // _EVENTS_IN_A_GROUP, 2, _MOST_GROUPS)
        table = calibration_table(subjects, risk, time, groups or int(usual), prob)
        if (short := table["observed"].isna()).any():
            warn(
                f"Follow-up stops before {number(time)} in {counted(short.sum(), 'group')}, with a "
                f"predicted risk of {listed(table['predicted'][short].round(2))}, which the figure "
                "leaves out. Choose an earlier time, or fewer groups=.",
                DataWarning,
            )
        what = f"{scored.what} by time {number(time)}"
        return plots.plot_calibration(table[~short], risk, subjects.weight, what, prob, ax)

    def _scored(
        self,
        data: Any,
        times: Any,
        cause: Any,
        folds: int | None,
        rng: np.random.Generator,
        executor: Any,
        progressbar: bool,
    ) -> _Scored:
        if data is not None and folds is not None:
            raise ValueError(
                "Give new data, or folds= to cross-validate the fitted data: not both."
            )
        folds = _USUAL_FOLDS if folds is None else folds
        require_count("folds", folds, 2)
        process, executor = self._process.of_cause(cause), read_executor(executor)
        if len(process.posteriors) > 1 and cause is None:
            causes = (own.name for own in process.transitions)
            raise ValueError(f"Say whose risk to score: cause= is one of {listed(causes, 20)}.")
        imputed = any(len(own.members) > 1 and not own.mixture for own in process.posteriors)
        if data is None and imputed:
            raise ValueError(
                "Imputed fits cannot be cross-validated: the imputations used every subject's "
                "outcome, which would flatter the predictions. Validate on new data with complete "
                "covariates."
            )
        times = read_times(times, 0, np.inf)
        subjects = Subjects.read(process, data, times)
        subjects.require_follow_up(times)
        notes = [f"Scored on {counted(subjects.count(subjects.weight > 0), 'subject')}"]
        notes[0] += ", with their sampling weights." if subjects.sampled else "."
        if data is None:
            dealt, models = deal(self._fits, subjects, folds, rng)
            refits = iter(refit(self._fits, models, rng, executor, progressbar))
            each = [(with_refits(process, refits), dealt.held_out(n)) for n in range(len(dealt))]
            subjects = dealt.joined()
            notes += [f"Cross-validated in {len(dealt)} folds, within which subjects are compared."]
        else:
            each = [(process, subjects.covariates)]
            if times.max() > (end := process.cohorts[0].span.last.max()):
                warn(
                    f"The fitted follow-up ends at {number(end)}, so the risks by "
                    f"{number(times.max())} are extrapolated.",
                    PredictionWarning,
                )
        found = [_mean_risks(own, rows, times, subjects.start) for own, rows in each]
        what = "risk" if cause is None else f"risk of {cause}"
        what += f" from {number(subjects.start)}" * (subjects.start > 0)
        # A note that is not true of every fold is about some of the rows only.
        notes += [note for note in found[0][1] if all(note in own for _, own in found)]
        return _Scored(subjects, times, np.concatenate([own for own, _ in found]), what, notes)


def _mean_risks(
    process: Process, patients: pd.DataFrame, times: Floats, given: float
) -> tuple[Floats, list[str]]:
    """The posterior mean risks as (patient, time), and notes on them."""
    query = Query("risk", points=times, patients=patients, given=given, own_sets=False)
    with collecting_warnings():  # what they say is part of what is scored, and stays a note
        risks = Prediction(query, process.in_cluster(None))
    return risks._source.means().clip(0, 1), risks.notes  # type: ignore[union-attr]
