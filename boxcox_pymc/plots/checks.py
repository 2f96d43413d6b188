"""The data, and the model beside it."""

from typing import Any

import numpy as np

from ..data.cohort import Cohort
from ..data.nonparametric import life_table, read_groups
from ..data.outcome import Outcome
from ..model.draws import Draws
from ..prediction.replication import expected_survival
from ..support.arrays import Floats
from .style import COLOURS, GREY, MARKERS, axes, band_style, finish, line_style, sample_line

_NAMED_OUTLIERS = 3


def plot_nelson_aalen(cohort: Cohort, by: Any, ax: Any) -> Any:
    """Each group's Nelson–Aalen estimate with its 95% interval."""
    groups, outcome = read_groups(cohort, by), cohort.rows.outcome
    ax, entries = axes(ax), []
    for number, (name, own) in enumerate(groups.items()):
        table = life_table(outcome.entry[own], outcome.exit[own], outcome.event[own])
        ax.fill_between(
            table.index, table["lower"], table["upper"], step="post", **band_style(number)
        )
        entries.append(
            (
                ax.step(table.index, table["nelson_aalen"], where="post", **line_style(number))[0],
                name,
            )
        )
    label = "Nelson–Aalen cumulative hazard, with 95% interval"
    return finish(ax, str(cohort.formula.stop), label, [] if by is None else entries)


def plot_survival(draws: Draws, by: Any, prob: float, ax: Any) -> Any:
    """Each group's posterior survival, over its Kaplan–Meier estimate."""
    cohort = draws.specification.cohort
    groups, outcome = read_groups(cohort, by), cohort.rows.outcome
    ax, entries = axes(ax), []
    for number, (name, own) in enumerate(groups.items()):
        style = line_style(number)
        table = life_table(outcome.entry[own], outcome.exit[own], outcome.event[own])
        ax.step(
            table.index, table["kaplan_meier"], where="post", color=style["color"], linewidth=0.8
        )
        times, survival = expected_survival(draws, own)
        limits = np.quantile(survival, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
        ax.fill_between(times, *limits, **band_style(number))
        [line] = ax.plot(times, survival.mean(axis=1), linewidth=2.2, **style)
        entries.append((line, "model" if by is None else name))
    entries.append((sample_line(color=GREY, linewidth=0.8), "Kaplan–Meier (thin steps)"))
    ax.set_ylim(0, 1.02)
    return finish(ax, str(cohort.formula.stop), f"Survival, with {100 * prob:g}% interval", entries)


def plot_cpo(log_cpo: Floats, outcome: Outcome, ax: Any) -> Any:
    """Events and censored subjects apart: one's CPO is a density, the other's a probability."""
    ax, entries = axes(ax), []
    had_event = np.bincount(outcome.subject, outcome.event) > 0
    for number, (name, own) in enumerate({"event": had_event, "censored": ~had_event}.items()):
        positions = np.flatnonzero(own)
        if len(positions):
            look = {
                "s": 10,
                "marker": MARKERS[2 * number],
                "color": COLOURS[number],
                "linewidths": 0,
            }
            entries.append((ax.scatter(positions, log_cpo[own], **look), name))
        for position in positions[np.argsort(log_cpo[own])[:_NAMED_OUTLIERS]]:
            place = {"xytext": (4, -3), "textcoords": "offset points", "fontsize": 8}
            ax.annotate(
                str(outcome.subjects[position]),
                (position, log_cpo[position]),
                parse_math=False,
                **place,
            )
    return finish(ax, "Subject, in the order of the data", "log CPO", entries)
