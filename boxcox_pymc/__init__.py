"""Bayesian Box–Cox transformation hazard models (Yin and Ibrahim, 2006).

One parameter, γ, runs from proportional hazards (0) to additive hazards (1). Start with
`fit_grid` or `BoxCoxHazard`. The names listed here are the public interface; the modules behind
them are not.
"""

from . import datasets
from ._version import __version__
from .average import Average
from .data.paths import CovariatePath
from .errors import BoxCoxWarning, DataError, DataWarning, PredictionWarning, SamplingWarning
from .fit import Fit
from .grid import Grid
from .grid_search import fit_grid
from .loading import load
from .model import BoxCoxHazard
from .plots import plot_hazard_family
from .prediction import Prediction
from .priors import StandardizedPrior, YinIbrahimPrior
from .sensitivity import sensitivity_analysis
from .simulation import simulate
from .study import simulation_study
from .study_result import Study

__all__ = [
    "Average",
    "BoxCoxHazard",
    "BoxCoxWarning",
    "CovariatePath",
    "DataError",
    "DataWarning",
    "Fit",
    "Grid",
    "Prediction",
    "PredictionWarning",
    "SamplingWarning",
    "StandardizedPrior",
    "Study",
    "YinIbrahimPrior",
    "__version__",
    "datasets",
    "fit_grid",
    "load",
    "plot_hazard_family",
    "sensitivity_analysis",
    "simulate",
    "simulation_study",
]
