"""At γ = 0 the model is a Poisson regression on follow-up split at the cuts."""

from itertools import pairwise

import numpy as np
import pandas as pd
import statsmodels.api as sm
from pytest import approx


def assert_matches_poisson(fit, frame, covariates, strata=None):
    groups = frame.groupby(strata) if strata else [(None, frame)]
    spells = []
    for label, rows in groups:
        cuts = fit.model.cuts[label] if strata else fit.model.cuts
        for lower, upper in pairwise([-1, *cuts, np.inf]):
            own = rows[(rows["stop"] > lower) & (rows["start"] < upper)]
            exposure = own["stop"].clip(upper=upper) - own["start"].clip(lower=lower)
            count = own["event"].astype(int) * (own["stop"] <= upper)
            level = f"{label} {upper}"
            spells.append(own.assign(exposure=exposure + 1e-9, count=count, level=level))
    split = pd.concat(spells, ignore_index=True)
    design = split[covariates].join(pd.get_dummies(split["level"])).astype(float)
    poisson = sm.families.Poisson()
    result = sm.GLM(split["count"], design, poisson, exposure=split["exposure"]).fit()
    ours, errors = fit.summary().loc[covariates], result.bse[covariates]
    assert ((ours["mean"] - result.params[covariates]) / errors).abs().max() < 0.15
    assert ours["sd"].tolist() == approx(errors.tolist(), rel=0.08)
