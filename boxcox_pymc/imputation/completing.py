"""Make completed frames by chained equations."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.frames import select
from ..data.outcome import MOST_REPEATS
from ..data.roles import Roles
from ..support.errors import DataError, collecting_warnings
from ..support.progress import progress_bar
from .donors import require_donors
from .equations import Equations
from .gaps import Codes, Incomplete


def one_row_each(frame: pd.DataFrame, weights: str, id: str | None) -> pd.DataFrame:
    """Repeat a row of weight k as k rows of weight 1, since each subject has their own gaps."""
    counts = Roles(weights=weights).read_weights(select(frame, [weights]))
    # Fractions are sampling weights, under which a row is one subject.
    if not (several := counts > 1).any() or (counts % 1 > 0).any():
        return frame
    cause = f"Each subject needs their own imputed values, but {weights!r} "
    if id is not None:
        raise DataError(
            f"{cause}makes one {id!r} stand for several. Repeat those rows, give each copy its own "
            f"{id!r}, and leave out weights=."
        )
    if (total := np.nansum(counts)) > max(MOST_REPEATS, len(frame)):
        raise DataError(
            f"{cause}counts {total:,.0f} subjects. If there is memory for so many, pass "
            f"data.loc[data.index.repeat(data[{weights!r}])] and leave out weights=."
        )
    single = frame.assign(**{weights: np.where(several, 1, counts)})
    return single.iloc[np.repeat(np.arange(len(frame)), np.where(several, counts, 1).astype(int))]


def impute(
    gaps: Incomplete,
    read: Callable[[pd.DataFrame], Cohort],
    count: int,
    rng: np.random.Generator,
    progressbar: bool = False,
) -> list[pd.DataFrame]:
    """Completed frames, each from a chain of its own. `read` checks the model on a frame."""
    if not gaps.to_fill:
        return [gaps.frame] * count
    try:
        from .chain import Chain
    except ImportError as error:
        raise ImportError(
            'Imputing needs statsmodels: pip install "statsmodels>=0.15", or the extra [impute] in '
            "a clone. A list of frames that are already completed needs nothing more."
        ) from error
    if gaps.formula.person_time:
        raise DataError(
            "A cell of a table holds many people, so it has no one value to impute. Impute the "
            "subjects, sum up each completed frame into the same cells, and pass that list."
        )
    anyhow = gaps.at_random(rng)
    trial = gaps.filled(anyhow)
    with collecting_warnings():  # the completed frames will give those that matter
        cohort = read(trial)  # whose errors name the user's own rows
        if not trial.index.is_unique:
            cohort = read(trial := trial.reset_index(drop=True))
    kept = trial.index.get_indexer(cohort.frame.index)
    equations = Equations.of(gaps, cohort, kept)
    require_donors(equations, cohort)

    def draw(chain: Chain, attempt: int) -> Codes:
        codes = {name: own.copy() for name, own in anyhow.items()}
        for name, by_subject in chain.draw(attempt).items():
            codes[name][kept] = by_subject[cohort.rows.outcome.subject]
        return codes

    frames = []
    with progress_bar("Imputing", progressbar) as report:
        for own in rng.spawn(count):
            frames.append(gaps.filled(gaps.legal(partial(draw, Chain(equations, own)))))
            report(len(frames) / count)
    return frames
