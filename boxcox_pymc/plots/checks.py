"""The data, and the model beside it."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.nonparametric import aalen_johansen, life_table, pohar_perme, read_groups, turnbull
from ..data.outcome import Outcome
from ..prediction import replication
from ..prediction.hazards import Hazards
from ..support.arrays import Bools, Floats
from .at_risk import RiskSets
from .style import COLOURS, DASHES, GREY, axes, finish, line_in_band, line_style, sample_line

_NAMED_OUTLIERS = 3
_HIGHEST_NET_SURVIVAL = 1.3
_FOR_A_TABLE = "Use fit.plot_rates(), which sets the observed rates against the fitted ones."


def plot_nelson_aalen(cohort: Cohort, by: Any, ax: Any) -> Any:
    """Each group's Nelson–Aalen estimate with its 95% interval, or −log of Turnbull's."""
    cohort.outcome.require_subjects("plot_nelson_aalen", _FOR_A_TABLE)
    groups, outcome = read_groups(cohort, by), cohort.rows.outcome
    ax, entries = axes(ax), []
    for number, (name, own) in enumerate(groups.items()):
        if outcome.windowed.any():
            survival = turnbull(outcome, own)
            label, curve = "Cumulative hazard, from Turnbull's estimate", survival[survival > 1e-9]
            [line] = ax.plot(curve.index, -np.log(curve), **line_style(number))
        else:
            label, table = "Nelson–Aalen cumulative hazard", _table(outcome, own)
            style = line_style(number) | {"drawstyle": "steps-post"}
            if cohort.roles.design_based:  # the interval is for independent, equal subjects
                [line] = ax.plot(table.index, table["nelson_aalen"], **style)
            else:
                values = table["nelson_aalen"], table["lower"], table["upper"]
                line = line_in_band(ax, table.index, values, **style)
                label += ", with 95% interval"
        entries.append((line, name))
    if cohort.rows.background is not None:
        label = label.replace(" hazard", " hazard of all causes").replace(", ", ",\n")
    return finish(ax, cohort.time_label, label, [] if by is None else entries)


def plot_survival(members: list[Hazards], by: Any, prob: float, ax: Any, at_risk: bool) -> Any:
    """Each group's posterior survival, over an estimate that needs no model.

    With several completed frames, the estimate is the mean of the frames'.
    """
    cohort = members[0].cohorts[0]
    cohort.outcome.require_subjects("plot_survival", _FOR_A_TABLE)
    outcome = cohort.rows.outcome
    net, windows = cohort.rows.background is not None, outcome.windowed.any()
    if net and cohort.rows.expected is None:
        raise ValueError(
            "plot_survival sets net survival against Pohar Perme's estimate, which needs the "
            "background over all of follow-up, and a column has it only at the exit. Fit with "
            "background=LifeTable(...), or plot the model alone: standardized('survival').plot()."
        )
    fits = replication.for_a_figure(members)
    grouped = [read_groups(own.cohorts[0], by) for own in fits]
    ax, entries, top, groups = axes(ax), [], 1.0, grouped[0]
    for number, (name, rows) in enumerate(groups.items()):
        style, times = line_style(number), replication.time_grid(fits[0], rows)
        each = [(fit, own[name]) for fit, own in zip(fits, grouped, strict=True) if name in own]
        frames = {id(fit.cohorts[0]): (fit.cohorts[0], own) for fit, own in each}.values()
        estimate = _mean_of([_model_free(*frame) for frame in frames], bool(windows))
        top = float(np.clip(estimate.max(), top, _HIGHEST_NET_SURVIVAL))  # which can pass 1
        thin = {"drawstyle": "default" if windows else "steps-post", "linewidth": 0.8}
        ax.plot(estimate.index, estimate, color=style["color"], **thin)
        survival = np.hstack(
            [replication.expected_survival(fit.members[0].draws, own, times) for fit, own in each]
        )
        entries.append((_band(ax, times, survival, prob, style), "model" if by is None else name))
    source = "Turnbull" if windows else "Pohar Perme" if net else "Kaplan–Meier"
    source += " (thin line)" if windows else " (thin steps)"
    entries.append((sample_line(color=GREY, linewidth=0.8), source))
    ax.set_ylim(0, 1.02 * top)
    label = "exp(−mean number of events)" if outcome.has_repeated_events else "Survival"
    label = f"{'Net survival' if net else label}, with {100 * prob:g}% interval"
    finish(ax, cohort.time_label, label, entries)
    return RiskSets.of(cohort, groups).write(ax) if at_risk else ax


def plot_incidence(
    fits: list[Hazards], causes: list[Any], by: Any, prob: float, ax: Any, at_risk: bool
) -> Any:
    """Each cause's posterior incidence in each group, over its Aalen–Johansen estimate."""
    fits = replication.for_a_figure(fits)
    hazards, outcomes = fits[0], [cohort.rows.outcome for cohort in fits[0].cohorts]
    hazards.cohorts[0].outcome.require_subjects("plot_incidence", _FOR_A_TABLE)
    named = (own for own in hazards.cohorts if isinstance(by, str) and by in own.frame)
    source = next(named, hazards.cohorts[0])
    first, ax, entries, groups = outcomes[0], axes(ax), [], {}

    def on_rows_of(outcome: Outcome, other: Outcome, by_subject: Bools) -> Bools:
        return by_subject[other.positions_of(outcome.subjects)][outcome.subject]

    ends = np.isin(np.arange(len(first.exit)), first.first_and_last_rows()[1])
    events = [ends & on_rows_of(first, o, np.bincount(o.subject, o.event) > 0) for o in outcomes]
    for number, (name, rows) in enumerate(read_groups(source, by).items()):
        at_entry = rows[source.rows.outcome.first_and_last_rows()[0]]
        members = [on_rows_of(outcome, source.rows.outcome, at_entry) for outcome in outcomes]
        if not members[0].any():
            continue
        own = groups[name] = members[0]
        times = replication.time_grid(hazards, own)
        steps = [
            np.hstack(
                [replication.expected_hazard(fit.members[k].draws, rows, times) for fit in fits]
            )
            for k, rows in enumerate(members)
        ]
        table = aalen_johansen(
            first.entry[own], first.exit[own], [e[own] for e in events], first.weight[own]
        )
        for k, incidence in enumerate(replication.expected_incidence(steps)):
            style = line_style(k if by is None else number) | {"linestyle": DASHES[k % len(DASHES)]}
            ax.step(table.index, table[k], where="post", color=style["color"], linewidth=0.8)
            label = str(causes[k]) if by is None else f"{causes[k]}, {name}"
            entries.append((_band(ax, times, incidence, prob, style), label))
    entries.append((sample_line(color=GREY, linewidth=0.8), "Aalen–Johansen (thin steps)"))
    ax.set_ylim(0, min(1.3 * ax.get_ylim()[1], 1.02))
    label = f"Cumulative incidence, with {100 * prob:g}% interval"
    finish(ax, hazards.cohorts[0].time_label, label, entries)
    return RiskSets.of(hazards.cohorts[0], groups).write(ax) if at_risk else ax


def _model_free(cohort: Cohort, own: Bools) -> pd.Series:
    outcome = cohort.rows.outcome
    if cohort.rows.background is not None:
        return pohar_perme(cohort, own)["net_survival"]
    if outcome.windowed.any():
        return turnbull(outcome, own)
    return _table(outcome, own)["kaplan_meier"]


def _mean_of(curves: list[pd.Series], joined: bool) -> pd.Series:
    """The mean of curves that fall in steps, or whose points are `joined` by lines."""
    if len(curves) == 1:
        return curves[0]
    times = np.unique(np.concatenate([curve.index for curve in curves]))
    values = [
        np.interp(times, own.index, own) if joined else own.reindex(times, method="ffill").fillna(1)
        for own in curves
    ]
    return pd.Series(np.mean(values, axis=0), times)


def _table(outcome: Outcome, own: Bools) -> Any:
    return life_table(
        outcome.entry[own], outcome.exit[own], outcome.event[own], outcome.weight[own]
    )


def _band(ax: Any, times: Floats, draws: Floats, prob: float, style: dict[str, Any]) -> Any:
    values = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=1)
    return line_in_band(ax, times, values, linewidth=2.2, **style)


def plot_cpo(log_cpo: Floats, cohort: Cohort, ax: Any) -> Any:
    """Events and censored subjects apart: one's CPO is a density, the other's a probability."""
    ax, entries = axes(ax), []
    outcome, names = cohort.rows.outcome, cohort.outcome.event_names
    had_event = np.bincount(outcome.subject, outcome.event) > 0
    kinds = zip(names, (had_event, ~had_event), "o^", COLOURS, strict=False)
    beside = {"xytext": (4, -3), "textcoords": "offset points", "size": 8, "parse_math": False}
    for name, own, marker, colour in kinds:
        positions, look = np.flatnonzero(own), {"marker": marker, "color": colour, "linewidths": 0}
        if len(positions):
            entries.append((ax.scatter(positions, log_cpo[own], s=10, **look), name))
        for position in positions[np.argsort(log_cpo[own])[:_NAMED_OUTLIERS]]:
            ax.annotate(str(outcome.subjects[position]), (position, log_cpo[position]), **beside)
    x_label = f"{cohort.outcome.unit.capitalize()}, in the order of the data"
    return finish(ax, x_label, "log CPO", entries)
