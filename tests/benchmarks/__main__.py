"""``python -m tests.benchmarks [part ...]``: measure each target, and print a Markdown table."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import boxcox_pymc as bc


def run(workload, *arguments, **environment):
    """One workload in a new process, with that process's wall time."""
    command = [sys.executable, "-m", "tests.benchmarks.workloads", workload, json.dumps(arguments)]
    began = perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]) | {"seconds": perf_counter() - began}


def worst_rate(result):
    return min(cell["min_ess"] / cell["seconds"] for cell in result["cells"])


def healthy(result):
    figure = "ESS {min_ess:,.0f}, R-hat {max_r_hat:.3f}, {divergences} divergent".format(**result)
    return figure, result["min_ess"] >= 1000 and not result["problems"]


def grid():
    with tempfile.TemporaryDirectory() as folder:
        csv, cache = str(Path(folder, "e1690.csv")), str(Path(folder, "cache"))
        bc.datasets.load_e1690().to_csv(csv)
        cold, warm = (run("our_grid", csv, NUMBA_CACHE_DIR=cache) for _ in range(2))
        cells = run("our_cells", csv, NUMBA_CACHE_DIR=cache)
        run("peer_grid", csv, "pymc", True)
        peers = {name: run("peer_grid", csv, name.lower(), False) for name in ("PyMC", "NumPyro")}
    for name, peer in peers.items():
        ess = min(cell["min_ess"] for cell in peer["cells"])
        gaps = [abs(c["lpml"] - ours) for c, ours in zip(peer["cells"], warm["lpml"], strict=True)]
        figure = (
            f"{peer['seconds']:.0f} s; worst ESS {ess:.0f}; LPML within {max(gaps):.1f} of ours"
        )
        yield f"E1690 grid by hand in {name}", figure, "", None
    fastest = min(peer["seconds"] for peer in peers.values())
    for caches, ours, times in [("warm", warm, 6), ("empty", cold, 3)]:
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


def scale():
    small, large = (run("large_fit", n, 10, 10, 0.5) for n in (10_000, 100_000))
    ratio, memory = large["fit_seconds"] / small["fit_seconds"], large["gigabytes"]
    figure = f"{large['fit_seconds']:.1f} s, {ratio:.1f} × n = 10,000"
    yield "n = 100,000: fit and scores", figure, "≤ 12 ×", ratio <= 12
    yield "n = 100,000: peak memory", f"{memory:.2f} GB", "≤ 1.5 GB", memory <= 1.5
    figure, met = healthy(large)
    yield "n = 100,000: health", figure, "ESS ≥ 1,000", met


def million():
    result = run("large_fit", 1_000_000, 10, 10, 0.5)
    figure, met = healthy(result)
    figure = f"{result['fit_seconds']:.0f} s, {result['gigabytes']:.2f} GB; {figure}"
    yield "n = 1,000,000", figure, "≤ 4 GB", met and result["gigabytes"] <= 4


def hard():
    shapes = {
        "50 covariates, J = 50, n = 5,000": (5000, 50, 50, 0.5),
        "γ = 1, n = 100,000": (100_000, 10, 10, 1),
    }
    for name, shape in shapes.items():
        result = run("large_fit", *shape)
        figure, met = healthy(result)
        yield name, f"{result['fit_seconds']:.0f} s; {figure}", "healthy", met


def predictions():
    result = run("many_predictions")
    figure = f"{result['summary_seconds']:.0f} s, {result['gigabytes']:.2f} GB"
    yield "Survival of 10,000 patients at 100 times", figure, "≤ 1 GB", result["gigabytes"] <= 1


def imports():
    added = min(run("import_time")["added"] for _ in range(3))
    yield "`import boxcox_pymc`", f"adds {added:.2f} s", "≤ 0.3 s", added <= 0.3


PARTS = {f.__name__: f for f in (grid, gradient, scale, million, hard, predictions, imports)}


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
