"""Subjects' stays in states: checked, and split into the rows of each transition."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from ..formula.expression import as_code
from ..formula.parsing import Formula
from ..support.arrays import Bools, Ints
from ..support.errors import DataError, listed, number
from . import follow_up
from .cleaning import complete
from .cohort import Cohort
from .columns import each_column, is_missing, tidy
from .frames import select
from .labels import folded, position, positions
from .nonparametric import weight_at_risk
from .roles import Roles

_CENSORED = re.compile(r".*censor.*|cens|none|no|nan?|null|alive|lost.*|0(\.0)?", re.IGNORECASE)
MOST_STATES = 20


@dataclass(frozen=True)
class Diagram:
    """The states, each transition's two as `links`, and the states whose clock is `reset`."""

    states: list[Any]
    links: Ints
    reset: tuple[int, ...]

    @classmethod
    def of(cls, transitions: Sequence[tuple[Any, Any]], reset: Any) -> "Diagram":
        """States that can be left come first, and among those any that cannot be entered."""
        origins, targets = zip(*transitions, strict=True)
        states = list(dict.fromkeys([*sorted(origins, key=targets.__contains__), *targets]))
        if len(states) > MOST_STATES:
            raise DataError(
                f"There are {len(states):,} states, and the limit is {MOST_STATES}. Merge some."
            )
        links = np.array([list(map(states.index, pair)) for pair in transitions])
        found = cls(states, links, ())
        names = list(reset) if pd.api.types.is_list_like(reset) else [reset] * (reset is not None)
        own = tuple(found.state("reset", name, left=True) for name in names)
        if again := list(filter(found.recurs, own)):
            raise DataError(
                f"{listed(states[s] for s in again)} can be entered again, and a reset clock needs "
                "a process without such cycles. Leave it out of reset=, or name each visit apart."
            )
        return cls(states, links, own)

    def state(self, option: str, name: Any, left: bool = False) -> int:
        """The number of a state, which may have to be one that can be `left`."""
        known = self.states[: self.links[:, 0].max() + 1 if left else None]
        if (found := position(name, known)) < 0:
            raise ValueError(
                f"{option}={name!r} is not a state{' that can be left' * left}. Choose from "
                f"{listed(known, MOST_STATES)}."
            )
        return found

    def leaving(self, state: int) -> Ints:
        """The transitions out of a state."""
        return np.flatnonzero(self.links[:, 0] == state)

    def recurs(self, state: int) -> bool:
        """Whether it can be entered again."""
        return bool(self._paths[self.links[self.leaving(state), 1], state].any())

    def reached_from(self, first: int) -> list[int]:
        """That state and those that can follow it, each before those that it leads to."""
        return [first, *(own for own in self.in_order if own != first and self._paths[first, own])]

    @property
    def in_order(self) -> list[int]:
        """All the states, in that order."""
        return np.argsort(-self._paths.sum(axis=1), kind="stable").tolist()

    @cached_property
    def _paths(self) -> Bools:
        direct = np.zeros((len(self.states),) * 2)
        direct[*self.links.T] = 1
        return np.isfinite(shortest_path(direct))


@dataclass(frozen=True)
class Stays:
    """A `frame` of covariates, and `rows` that say what happened in each of its rows.

    Those have ``subject``, ``state``, ``to`` (the same state if nowhere), ``start``, ``stop`` and
    ``weight``, and are numbered from 0.
    """

    frame: pd.DataFrame
    rows: pd.DataFrame

    @classmethod
    def read(cls, frame: pd.DataFrame, formula: Formula, state: str, roles: Roles) -> "Stays":
        """Refuse stays that do not join up."""
        if not (formula.start and formula.event and formula.event.column) or formula.person_time:
            raise DataError(
                "A multi-state model's outcome is Surv(start, stop, to), where the column 'to' "
                "has the state that each stay led to, and is missing if it led nowhere."
            )
        id, times = str(roles.id), [name for time in formula.times for name in time.columns]
        weight = roles.read_weights(select(frame, [*filter(None, [id, roles.weight_column])]))
        frame, weight = frame[weight != 0], weight[weight != 0]
        own = complete(select(frame, [*dict.fromkeys([*times, id, state])]))
        own = each_column(own, lambda column: tidy(column, labels=column.name == id))
        start, stop = follow_up.spans(formula, own, follow_up.read_times(formula, own))
        origin, target = _read_states(own[state], select(frame, formula.event.columns).iloc[:, 0])
        course = pd.DataFrame(
            {"subject": own[id].to_numpy(), "state": origin, "to": target}
            | {"start": start, "stop": stop, "weight": weight}
        )
        found = cls(frame, course)
        found._check(id)
        return found

    @classmethod
    def of_fits(cls, cohorts: Sequence[Cohort], diagram: Diagram) -> "Stays":
        """From the rows of each transition. Without ids, only the first state's can be joined."""
        frames, courses = [], list[pd.DataFrame]()
        linked = all(cohort.roles.id for cohort in cohorts)
        if not linked and (diagram.recurs(0) or len(diagram.reached_from(0)) < len(diagram.states)):
            raise DataError(
                "Without id= in every fit, the subjects' first stays cannot be told from their "
                "later ones. Fit with id=, or pass population=."
            )
        for state in diagram.in_order if linked else [0]:
            if len(exits := diagram.leaving(state)) == 0:
                continue
            outcome, name = cohorts[exits[0]].rows.outcome, diagram.states[state]
            subject, to = outcome.subjects[outcome.subject], np.full(len(outcome.exit), state)
            frame = cohorts[exits[0]].frame
            for transition in exits:
                own = cohorts[transition]
                if not own.frame.index.equals(frame.index):
                    raise DataError(
                        f"The fits out of {name!r} are to different rows. Fit each to all the "
                        "stays in that state, with the other transitions as censoring."
                    )
                to[own.rows.outcome.event] = diagram.links[transition, 1]
                frame = frame.assign(**{n: own.frame[n].array for n in own.frame if n not in frame})
            since = np.zeros(len(to))
            if state in diagram.reset and courses:
                before = pd.concat(courses)
                entered = before[before["to"] == name].groupby("subject")["stop"].max()
                since = entered.reindex(subject, fill_value=0.0).to_numpy()
            frames.append(frame)
            # The weights as given, since each fit has scaled its sampling weights in its own way.
            courses.append(
                pd.DataFrame(
                    {"subject": subject, "state": name, "to": [diagram.states[s] for s in to]}
                    | {"start": since + outcome.entry, "stop": since + outcome.exit}
                    | {"weight": cohorts[exits[0]].roles.read_weights(frame)}
                )
            )
        frame, rows = pd.concat(frames), pd.concat(courses, ignore_index=True)
        # A column of a later state's model alone is taken to have had that value from the start.
        return cls(frame.groupby(rows["subject"].to_numpy()).bfill() if linked else frame, rows)

    @cached_property
    def course(self) -> pd.DataFrame:
        """The `rows`, by subject and then time."""
        rows = self.rows
        return rows.iloc[np.lexsort((rows["stop"], rows["start"], rows["subject"].factorize()[0]))]

    @cached_property
    def first(self) -> pd.DataFrame:
        """Each subject's first of them."""
        return self.course.drop_duplicates("subject")

    def of_subjects(self, chosen: Bools) -> "Stays":
        """Those of the subjects whose first rows are among some."""
        own = self.rows["subject"].isin(self.first["subject"][chosen[self.first.index]]).to_numpy()
        return Stays(self.frame[own], self.rows[own].reset_index(drop=True))

    def of_models(self, cohorts: Sequence[Cohort]) -> "Stays":
        """With only the columns that the transitions read, and the subjects that they kept."""
        used = (n for own in cohorts for n in [*own.formula.covariate_columns, *own.roles.columns])
        whole = Stays(self.frame[list(dict.fromkeys(used))], self.rows)
        subject = self.rows["subject"]
        kept = np.ones(len(subject), bool)
        for (origin, _), cohort in zip(self.transitions, cohorts, strict=True):
            kept &= (self.rows["state"] != origin) | subject.isin(cohort.rows.outcome.subjects)
        return whole if kept.all() else whole.of_subjects(np.asarray(kept))

    def require_clocks(self) -> None:
        """Refuse fits whose stays do not meet. A few may not, where rows were dropped."""
        now, before = self.course, self.course.shift()
        moves = (now["subject"] == before["subject"]) & (now["state"] != before["state"])
        apart = ~np.isclose(now["start"], before["stop"])[moves]
        if apart.sum() > moves.sum() / 4:
            raise DataError(
                f"In these fits, a stay seldom starts when the last one ended, as for "
                f"{listed(now['subject'][moves][apart].unique(), 3)}. reset= must name the states "
                "whose fits count time from entering them, and no others."
            )

    @property
    def transitions(self) -> list[tuple[Any, Any]]:
        """Those that occur, in the order in which states are usually reached."""
        rows = self.course
        # Each stay's last row, so that it counts once however it was split.
        course = rows[(rows["state"] != rows["to"]) | ~rows["subject"].duplicated(keep="last")]
        course = course.assign(rank=course.groupby("subject").cumcount())
        rank = course.groupby("state", sort=False)["rank"].mean()
        pairs = course.loc[course["state"] != course["to"], ["state", "to"]].drop_duplicates()
        if pairs.empty:
            raise DataError("No stay leads to another state. Check the outcome's last column.")
        return sorted(
            pairs.itertuples(index=False, name=None),
            key=lambda pair: [(rank.get(own, np.inf), str(own)) for own in pair],
        )

    def changing(self, columns: Sequence[str]) -> list[str]:
        """Those of some columns in which any subject has several values."""
        counts = self.frame[list(columns)].groupby(self.rows["subject"].to_numpy()).nunique()
        return [name for name in columns if counts[name].max() > 1]

    def of_transition(
        self, formula: Formula, origin: Any, target: Any, reset: bool
    ) -> tuple[str, pd.DataFrame]:
        """The outcome and the rows with which to fit it."""
        to, course = str(formula.outcome[-1].column), self.course
        added, times = {to: self.rows["to"]}, [time.code for time in formula.times]
        if reset:
            if (late := (self.first["state"] == origin) & (self.first["start"] > 0)).any():
                raise DataError(
                    f"{listed(self.first['subject'][late])} are in {origin!r} when first seen, so "
                    "the time since they entered it is not known. Leave them out, or leave that "
                    "state out of reset=."
                )
            name = "entered" + "_" * sum(str(own).startswith("entered") for own in self.frame)
            entered = course.groupby(["subject", "state"], sort=False)["start"].transform("min")
            added[name], times = entered.sort_index(), [f"{time} - {name}" for time in times]
        rows = self.frame.assign(**{name: values.to_numpy() for name, values in added.items()})
        outcome = f"Surv({', '.join(times)}, {as_code(to)} == {target!r})"
        return outcome, rows[(self.rows["state"] == origin).to_numpy()]

    def aalen_johansen(self, states: list[Any], since: float) -> pd.DataFrame:
        """Each state's probability, for subjects who are in their first states at `since`."""
        own, first = self.rows[(self.rows["stop"] > since) | (since == 0)], self.first
        first = first[first["start"] <= max(since, first["start"].min())]
        origin, target = (positions(own[name], states) for name in ("state", "to"))
        start, stop, weight = own[["start", "stop", "weight"]].to_numpy(np.float64).T
        times = np.unique([*stop[origin != target], stop.max()])
        flows = np.zeros((len(times), len(states), len(states)))
        for state in np.unique(origin):
            there, left = origin == state, (origin == state) & (target != state)
            at_risk = weight_at_risk(start[there], stop[there], weight[there], stop[left])
            moves = np.searchsorted(times, stop[left]), state, target[left]
            np.add.at(flows, moves, weight[left] / at_risk)
        found = [np.bincount(positions(first["state"], states), first["weight"], len(states))]
        for flow in flows:
            found.append(found[-1] * (1 - flow.sum(axis=1)) + found[-1] @ flow)
        return pd.DataFrame(found / found[0].sum(), np.append(since, times))

    def _check(self, id: str) -> None:
        now, before = self.course, self.course.shift()
        faults: Mapping[str, Any] = {
            "overlap": now["start"] < before["stop"],
            "leave a gap": now["start"] > before["stop"],
            "start in a state that the last one did not reach": now["state"] != before["to"],
        }
        for fault, rows in faults.items():
            if (rows := rows & (now["subject"] == before["subject"])).any():
                one, last = now[rows].iloc[0], before[rows].iloc[0]
                raise DataError(
                    f"Stays {fault} for {id!r} {listed(now['subject'][rows].unique())}: one ends "
                    f"at {number(last['stop'])} in {listed([last['to']])}, and the next starts at "
                    f"{number(one['start'])} in {listed([one['state']])}. Each of a subject's rows "
                    "must start when and where the one before ended."
                )


def _read_states(state: pd.Series, to: pd.Series) -> tuple[Any, Any]:
    """Each row's state, and the one that it ends in, with the same label for the same state."""
    moved = ~is_missing(to).to_numpy()
    origins, reached = state.drop_duplicates().tolist(), tidy(to[moved], labels=True)
    last = [own for own in reached.drop_duplicates().tolist() if position(own, origins) < 0]
    known = origins + [int(own) if isinstance(own, float) and own % 1 == 0 else own for own in last]
    if codes := [own for own in last if _CENSORED.fullmatch(str(own))]:
        raise DataError(
            f"{to.name!r} holds {listed(codes)}, which would be taken for a state. Where a stay "
            f"led nowhere, make it missing: data[{to.name!r}].where(data[{to.name!r}] != "
            f"{codes[0]!r}). If it is a state, give it another name."
        )
    if (alike := pd.Index(list(map(folded, known))).duplicated(keep=False)).any():
        raise DataError(
            f"The states {listed(np.array(known, object)[alike])} differ only in their spelling. "
            "Write each in one way."
        )
    labels = np.array(known, object)
    origin = labels[positions(state, known)]
    target = origin.copy()
    target[moved] = labels[positions(reached, known)]
    return origin, target
