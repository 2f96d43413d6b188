"""Open a saved fit or grid."""

import os

from ..storage.contents import read
from .fit import Fit
from .grid import Grid
from .model import BoxCoxHazard


def load(path: str | os.PathLike[str], *, trust: bool = False) -> Fit | Grid:
    """Open a file from `Fit.save` or `Grid.save`, without compiling or sampling.

    Parameters
    ----------
    path : path
        The file.
    trust : bool
        Allow a formula that holds more than columns, operators and known transforms. It is run as
        Python, so pass True only for a file that you would trust as a script.

    Returns
    -------
    Fit or Grid

    Raises
    ------
    DataError
        If the file is damaged, foreign or of a newer format, or if its formula needs `trust`.
    """
    contents = read(path, trust is True)
    fits = [Fit(BoxCoxHazard._of(specification), result) for specification, result in contents.fits]
    if (grid := contents.grid) is None:
        return fits[0]
    keys = [(gamma, intervals) for gamma, intervals in grid.keys]
    failures = {(gamma, intervals): reason for gamma, intervals, reason in grid.failures}
    weights = dict(zip(keys, grid.weights, strict=True))
    return Grid(dict(zip(keys, fits, strict=True)), grid.criterion, failures, weights)
