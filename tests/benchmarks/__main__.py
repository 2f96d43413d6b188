"""``python -m tests.benchmarks [part ...]``: measure each target, and print a Markdown table."""

import argparse
import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from time import perf_counter

import boxcox_pymc as bc

RELEASE = "41b6474"
RECOMMENDED = {"constraint": "floor"}


@cache
def release():
    """A folder with that release's package, and these workloads."""
    folder, root = Path(tempfile.mkdtemp()), Path(__file__).parents[2]
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(
        ["git", "archive", RELEASE, "boxcox_pymc"], cwd=root, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    shutil.copytree(root / "tests", folder / "tests")
    return folder


def run(workload, *arguments, cwd=None, **environment):
    """One workload in a new process, with that process's wall time."""
    command = [sys.executable, "-m", "tests.benchmarks.workloads", workload, json.dumps(arguments)]
    began = perf_counter()
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=os.environ | environment
    )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]) | {"seconds": perf_counter() - began}


def worst_rate(result):
    return min(cell["min_ess"] / cell["seconds"] for cell in result["cells"])


def healthy(result):
    figure = "ESS {min_ess:,.0f}, R-hat {max_r_hat:.3f}, {divergences} divergent".format(**result)
    return figure, result["min_ess"] >= 1000 and not result["problems"]


def grid_with_pymc():
    """PyMC by hand is the slower peer, and takes minutes more."""
    return grid(("PyMC", "NumPyro"))


def grid(names=("NumPyro",)):
    with tempfile.TemporaryDirectory() as folder:
        csv, cache = str(Path(folder, "e1690.csv")), str(Path(folder, "cache"))
        bc.datasets.load_e1690().to_csv(csv)
        cold, *later = (run("our_grid", csv, NUMBA_CACHE_DIR=cache) for _ in range(4))
        warm = sorted(later, key=lambda own: own["seconds"])[1]  # the median: it is short and noisy
        cells = run("our_cells", csv, NUMBA_CACHE_DIR=cache)
        if "PyMC" in names:
            run("peer_grid", csv, "pymc", True)
        peers = {name: run("peer_grid", csv, name.lower(), False) for name in names}
    for name, peer in peers.items():
        ess = min(cell["min_ess"] for cell in peer["cells"])
        gaps = [abs(c["lpml"] - ours) for c, ours in zip(peer["cells"], warm["lpml"], strict=True)]
        figure = (
            f"{peer['seconds']:.0f} s; worst ESS {ess:.0f}; LPML within {max(gaps):.1f} of ours"
        )
        yield f"E1690 grid by hand in {name}", figure, "", None
    fastest = min(peer["seconds"] for peer in peers.values())
    for caches, ours, times in [("warm", warm, 8), ("empty", cold, 3)]:
        ratio = fastest / ours["seconds"]
        figure = f"{ours['seconds']:.1f} s, 1/{ratio:.1f} of the faster peer"
        yield f"E1690 grid, new process, caches {caches}", figure, f"≤ 1/{times}", ratio >= times
    ratio = worst_rate(cells) / max(map(worst_rate, peers.values()))
    figure = f"{worst_rate(cells):,.0f}, {ratio:,.0f} × the better peer"
    yield "ESS a second, worst cell", figure, "≥ 100 ×", ratio >= 100
    count = cells["compilations"]
    yield "Later fits with new data, γ or J", f"{count} compilations", "0", count == 0


def gradient():
    for gamma, times in [(0, 8), (0.25, 8), (0.5, 8), (1, 8), (0.75, 3), (0.1, 3)]:
        result = run("gradient", gamma)
        ratio = result["dense"] / result["ours"]
        figure = f"{1e3 * result['ours']:.2f} ms, {ratio:.1f} × faster than the dense graph"
        yield f"One gradient, n = 100,000, γ = {gamma}", figure, f"≥ {times} ×", ratio >= times


def against_release(name, times, *shape):
    old, new = (run("large_fit", *shape, cwd=folder) for folder in (release(), None))
    ratio, (health, met) = old["fit_seconds"] / new["fit_seconds"], healthy(new)
    figure = (
        f"{new['fit_seconds']:.1f} s against {old['fit_seconds']:.1f} s: {ratio:.1f} ×; {health}"
    )
    return (name, figure, f"≥ {times} ×", met and ratio >= times), old, new


def fits():
    for gamma in (0.5, "estimate"):
        yield against_release(
            f"20,000 rows, 8 covariates, J = 40, γ = {gamma}", 3, 20_000, 8, 40, gamma
        )[0]
    yield against_release("5,000 rows, J = 5, γ = 0.5", 1, 5000, 5, 5, 0.5)[0]


def million():
    row, old, new = against_release("1,000,000 rows", 3, 1_000_000, 10, 10, 0.5)
    yield row
    figure = f"{new['gigabytes']:.2f} GB against {old['gigabytes']:.2f} GB"
    yield "1,000,000 rows: peak memory", figure, "no more", new["gigabytes"] <= old["gigabytes"]


def scale():
    small, large = (run("large_fit", n, 10, 10, 0.5) for n in (10_000, 100_000))
    ratio, growth = (large[name] / small[name] for name in ("fit_seconds", "gigabytes"))
    figure = f"{large['fit_seconds']:.1f} s, {ratio:.1f} ×; {large['gigabytes']:.2f} GB"
    yield "100,000 rows against 10,000", figure, "≤ 10 ×", max(ratio, growth) <= 10
    result = run("large_fit", 100_000, 10, "smooth", "estimate", RECOMMENDED)
    ratio, (health, met) = result["fit_seconds"] / large["fit_seconds"], healthy(result)
    figure = f"{result['fit_seconds']:.0f} s: {ratio:.1f} ×; {result['gigabytes']:.2f} GB; {health}"
    met = met and ratio <= 5 and result["gigabytes"] <= 1.5
    yield "The recommended call, 100,000 rows", figure, "≤ 5 ×, ≤ 1.5 GB", met


def options():
    plain, frail = (
        run("large_fit", 100_000, 10, 10, 0.5, {"clustered": 1} | own)
        for own in ({}, {"frailty": "centre"})
    )
    ratio, (health, met) = frail["fit_seconds"] / plain["fit_seconds"], healthy(frail)
    figure = f"{frail['fit_seconds']:.0f} s: {ratio:.1f} × without frailty; {health}"
    yield "100,000 rows in 1,000 clusters", figure, "≤ 2 ×", met and ratio <= 2
    ratio = run("smooth_against_ten")["ratio"]
    yield "GBSG2, smooth", f"{ratio:.1f} × J = 10", "≤ 3 ×", ratio <= 3


def hard():
    """Effects so strong that the true hazard of some rows is zero."""
    ways = {"lifting λ": {}, "shrinking β": {"shrinking": 1}, "under the floor": RECOMMENDED}
    for name, own in ways.items():
        result = run("large_fit", 2000, 20, 10, 1, own, 3)
        figure, met = healthy(result)
        name = f"2,000 rows, 20 covariates, γ = 1, binding: {name}"
        yield name, f"{result['fit_seconds']:.0f} s; {figure}", "healthy", met


def predictions():
    targets = {"survival": 5, "hazard": 5, "rmst_difference": 20}
    for gamma, names in [(0.5, list(targets)), ("estimate", ["rmst_difference"])]:
        old, new = (
            run("predictions", 2000, gamma, names, cwd=folder) for folder in (release(), None)
        )
        for name in names:
            ratio = old[name] / new[name]
            figure = f"{new[name]:.1f} s against {old[name]:.1f} s: {ratio:.1f} ×"
            yield (
                f"`{name}`, 2,000 subjects, γ = {gamma}",
                figure,
                f"≥ {targets[name]} ×",
                ratio >= targets[name],
            )
    names = ["survival", "standardized", "incidence"]
    small, large = (run("predictions", n, 0.5, names) for n in (2000, 20_000))
    for name in names:
        figure = f"{large[name]:.1f} s against {small[name]:.1f} s; {large['gigabytes']:.2f} GB"
        yield (
            f"`{name}`, 20,000 subjects against 2,000",
            figure,
            "≤ 10 ×",
            large[name] <= 10 * small[name],
        )


def imports():
    added = min(run("import_time")["added"] for _ in range(3))
    yield "`import boxcox_pymc`", f"adds {added:.2f} s", "≤ 0.3 s", added <= 0.3


PARTS = {
    f.__name__: f
    for f in (
        grid,
        grid_with_pymc,
        gradient,
        fits,
        million,
        scale,
        options,
        hard,
        predictions,
        imports,
    )
}


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    names = parser.parse_args().parts or PARTS
    if unknown := set(names) - set(PARTS):
        parser.error(f"{', '.join(unknown)} is not one of {', '.join(PARTS)}")
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for name in names:
        for *cells, met in PARTS[name]():
            verdict = "" if met is None else "yes" if met else "**no**"
            print("|", " | ".join([*cells, verdict]), "|", flush=True)


if __name__ == "__main__":
    main()
