"""Answers that our code did not produce, and how near to them 4,000 draws must come."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from pytest import approx

GBSG2 = "Surv(time, event) ~ hormonal + age + size + np.log(nodes) + np.log1p(progesterone)"
E1690 = "Surv(time, event) ~ treatment + age + sex + nodes"


class Tolerance(NamedTuple):
    lpml: float
    dic: float
    mean_in_sds: float
    relative_sd: float


PAPER = Tolerance(0.8, 1.5, 0.3, 0.12)
INDEPENDENT = Tolerance(0.5, 0.8, 0.12, 0.08)
EXTENDED = Tolerance(None, None, 0.15, 0.12)


def reference(name):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


def assert_posterior(row, mean, sd, tolerance):
    assert row["mean"] == approx(mean, abs=tolerance.mean_in_sds * sd), row.name
    assert row["sd"] == approx(sd, rel=tolerance.relative_sd), row.name


def assert_table_1(grid):
    table = reference("paper_table1")
    assert len(table) == 15
    for row in table.itertuples():
        scores = grid[row.gamma, row.intervals].scores()
        assert scores["lpml"] == approx(row.lpml, abs=PAPER.lpml), row
        assert scores["dic"] == approx(row.dic, abs=PAPER.dic), row


def assert_table_2(grid):
    table = reference("paper_table2")
    assert len(table) == 36
    for key, rows in table.groupby(["gamma", "intervals"]):
        summary = grid[key].summary()
        for row in rows.itertuples():
            assert_posterior(summary.loc[row.covariate], row.mean, row.sd, PAPER)
