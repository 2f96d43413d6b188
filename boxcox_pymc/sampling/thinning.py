"""Thin the samplers' statistics, without losing what went wrong in the steps left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# nutpie's names for its statistics → ArviZ's
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
}
_COUNTED = {"diverging": "divergent_steps", "reached_max_treedepth": "saturated_steps"}
_WORST = {*_COUNTED, "tree_depth", "n_steps", "energy_error", "max_energy_error"}


def thinned_statistics(statistics: Mapping[str, Any], thin: int) -> dict[str, Any]:
    """Each kept draw carries the worst of the steps that it stands for, and counts of them."""
    kept = {}
    for name, values in statistics.items():
        steps = values.reshape(len(values), -1, thin)
        kept[name] = steps[..., -1]
        if name in _WORST:
            worst = np.abs(steps).argmax(axis=2, keepdims=True)
            kept[name] = np.take_along_axis(steps, worst, axis=2)[..., 0]
        if name in _COUNTED and thin > 1:
            kept[_COUNTED[name]] = steps.sum(axis=2)
            kept["steps"] = np.full(steps.shape[:2], thin)
    return kept
