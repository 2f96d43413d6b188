"""What all our figures share: colours that everyone can tell apart, and text that stays text."""

from collections.abc import Sequence
from typing import Any

# Okabe and Ito's palette. Lines differ in their dashes too, so colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 3)), (0, (1, 3)))
MARKERS = "os^DvPX*"
GREY = "#666666"

# An artist, and its name in the legend.
Entry = tuple[Any, str]


def line_style(number: int) -> dict[str, Any]:
    """The colour and dashes of the n-th line."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def band_style(number: int) -> dict[str, Any]:
    """The look of the n-th line's band."""
    return {"color": line_style(number)["color"], "alpha": 0.18, "linewidth": 0}


def axes(ax: Any) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def sample_line(**style: Any) -> Any:
    """A line that appears in the legend only."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **style)


def finish(ax: Any, x_label: str, y_label: str, entries: Sequence[Entry] = ()) -> Any:
    """Label the axes and add a legend. Dollar signs and leading underscores mean nothing."""
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label, parse_math=False)
    if entries:
        artists, names = zip(*entries, strict=True)
        legend = ax.legend(artists, ["?"] * len(names), frameon=False, handlelength=2.8)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
    return ax
