"""Results → figures. Matplotlib is imported when the first one is drawn."""

from .checks import plot_cpo, plot_nelson_aalen, plot_survival
from .curves import plot_curves, plot_hazard_family, plot_hazards
from .models import plot_gamma, plot_scores

__all__ = [
    "plot_cpo",
    "plot_curves",
    "plot_gamma",
    "plot_hazard_family",
    "plot_hazards",
    "plot_nelson_aalen",
    "plot_scores",
    "plot_survival",
]
