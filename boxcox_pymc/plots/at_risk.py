"""The table of numbers at risk under a figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.nonparametric import number_at_risk
from ..data.outcome import Outcome
from ..support.arrays import Bools
from .style import line_style

# In points below the axes.
_TOP, _LINE = 44, 13


def write_numbers_at_risk(ax: Any, outcome: Outcome, groups: Mapping[str, Bools]) -> Any:
    """A line for each group, under the ticks. A censoring interval's time is not counted."""
    low, high = ax.get_xlim()
    times = np.array([tick for tick in ax.get_xticks() if max(low, 0) <= tick <= high])
    ax.set_xticks(times)

    def write(text: str, x: float, line: int, shift: float = 0, **look: Any) -> None:
        place = {"xycoords": ("axes fraction", "axes fraction"), "textcoords": "offset points"}
        offset = shift, -_TOP - _LINE * line
        ax.annotate(text, (x, 0), offset, **place, fontsize=9, parse_math=False, **look)

    title = "Known to be at risk" if outcome.windowed.any() else "Number at risk"
    write(title, 0, 0, -14, ha="right", fontweight="bold")
    for number, (name, own) in enumerate(groups.items()):
        colour = line_style(number)["color"] if len(groups) > 1 else "black"
        write(name, 0, number + 1, -14, ha="right", color=colour)
        counts = number_at_risk(outcome.entry[own], outcome.left[own], outcome.weight[own], times)
        for time, count in zip(times, counts, strict=True):
            write(
                f"{abs(count):,.0f}",
                (time - low) / (high - low),
                number + 1,
                ha="center",
                color=colour,
            )
    return ax
