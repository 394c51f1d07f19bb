"""Run the experiments, print the tables, and write them with the figures."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tqdm import tqdm

from benchmarks.paper.experiments import all_points
from benchmarks.paper.figures import draw_figures
from benchmarks.paper.tables import results_page
from benchmarks.paper.trials import run_trials

_ROOT = Path(__file__).parents[2]


def main() -> None:
    """A full run replaces docs/paper/; a quick one leaves the docs alone."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 runs a point, not 1000, written to build/paper")
    parser.add_argument("--jobs", type=int, help="processes to use (default: one for each core)")
    arguments = parser.parse_args()
    runs, folder = (20, _ROOT / "build" / "paper") if arguments.quick else (1000, _ROOT / "docs" / "paper")

    points = all_points()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        outcomes = tqdm(pool.map(partial(run_trials, runs=runs), points), total=len(points), unit="point")
        results = dict(zip(points, outcomes, strict=True))

    page = results_page(results, runs)
    print(page)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tables.md").write_text(page, encoding="utf-8")
    draw_figures(results, folder)
    print(f"Wrote the tables and figures to {folder}")


if __name__ == "__main__":
    main()
