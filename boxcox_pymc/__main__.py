"""``python -m boxcox_pymc``: rank 15 models of the GBSG2 trial, and show the best."""

import argparse
import gc

from . import __version__, datasets, fit_grid

FORMULA = "Surv(time, event) ~ hormonal + age + size + np.log(nodes) + np.log1p(progesterone)"


def main() -> None:
    """Run the example."""
    parser = argparse.ArgumentParser(
        "python -m boxcox_pymc", description="Rank 15 models of the GBSG2 trial, and show the best."
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.parse_args()
    grid = fit_grid(FORMULA, datasets.load_gbsg2(), random_seed=1)
    print(grid, grid.best, sep="\n\n")


if __name__ == "__main__":
    # This process is ours and soon over, so it need not sift what the compiler left, even at exit.
    gc.disable()
    main()
    gc.freeze()
