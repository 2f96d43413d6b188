"""How often a right model is doubted: ``python -m tests.benchmarks.false_alarms [data sets]``.

Each data set is checked at draws about its mode, which is all that the checks need.
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd

from boxcox_pymc.checks.advice import misfits
from boxcox_pymc.checks.cumulative import check_table

from ..scoring.right_models import RIGHT_MODELS, about_the_mode

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name in sys.argv[2:] or RIGHT_MODELS:
        rng, found, tables = np.random.default_rng(0), [], []
        for _ in range(count):
            formula, frame, options = RIGHT_MODELS[name](rng)
            draws = about_the_mode(formula, frame, **options)
            found.append(misfits(draws))
            tables.append(check_table(draws))
        faults = Counter(one.fault.split(":")[0] for own in found for one in own)
        print(f"{name}: advice for {sum(map(bool, found))} of {count}", dict(faults))
        p_values = pd.concat(tables).stack().dropna()
        shares = (p_values < 0.05).groupby(level=[1, 0]).mean()
        print("    p < 0.05:", *(f"{p} {x} {v:.1%};" for (p, x), v in shares.items()), flush=True)
