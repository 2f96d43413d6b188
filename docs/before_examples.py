"""Runs before each page's examples, to keep progress bars and file paths out of their output."""

import warnings
from functools import partial

from boxcox_pymc.support import progress

progress.tqdm = partial(progress.tqdm, disable=True)
warnings.formatwarning = lambda message, category, *where: f"{category.__name__}: {message}\n"
