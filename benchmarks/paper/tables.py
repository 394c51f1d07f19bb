"""The results as a Markdown page."""

import numpy as np

from benchmarks.paper import experiments
from benchmarks.paper.experiments import ESTIMATORS, PENALTIES, Results, Sweep, fixed_penalty
from benchmarks.paper.trials import Outcome
from benchmarks.table import format_table


def results_page(results: Results, runs: int) -> str:
    """Every table, under its heading."""
    sections = {
        "Rank-one solutions against η, at 0 dB (Table II)": _counts_against_eta(results),
        "Rank-one solutions against noise (Table III)": _counts_against_noise(results),
        **{sweep.title: _excess(results, sweep) for sweep in experiments.SWEEPS},
        "The hall, nine beacons (Fig. 7)": _hall_errors(results),
    }
    introduction = (
        f"# The paper's experiments: tables\n\n`make paper` writes this page, from {runs} seeded runs a point. "
        "[The paper, reproduced](../paper.md) explains it.\nErrors are position / velocity: mean squared error in dB "
        "above the Cramér-Rao bound, whose root is given beside them.\nRuns in which the SDP solver failed are "
        "counted in brackets.\n"
    )
    return introduction + "".join(f"\n## {title}\n\n{table}\n" for title, table in sections.items())


def _noting_failures(text: str, outcome: Outcome) -> str:
    return f"{text} ({outcome.failures})" if outcome.failures else text


def _count(outcome: Outcome) -> str:
    return _noting_failures(str(outcome.rank_one), outcome)


def _counts_against_eta(results: Results) -> str:
    rows = [
        [penalty, *(_count(results[fixed_penalty(0, penalty, log_eta)]) for log_eta in experiments.LOG_ETAS)]
        for penalty in PENALTIES
    ]
    return format_table(["penalty \\ log η", *map(str, experiments.LOG_ETAS)], rows)


def _counts_against_noise(results: Results) -> str:
    levels = experiments.NOISE_LEVELS
    rows = [
        [penalty, log_eta, *(_count(results[fixed_penalty(level, penalty, log_eta)]) for level in levels)]
        for penalty in PENALTIES
        for log_eta in experiments.COUNTED_LOG_ETAS
    ]
    return format_table(["penalty", "log η", *(f"{level} dB" for level in levels)], rows)


def _excess(results: Results, sweep: Sweep) -> str:
    rows = []
    for value, setup in sweep.setups.items():
        outcomes = [results[setup, estimator] for estimator in ESTIMATORS.values()]
        cells = [_noting_failures("{:.1f} / {:.1f}".format(*each.excess_db), each) for each in outcomes]
        rows.append([value, "{:.2g} m / {:.3g} m/s".format(*np.sqrt(outcomes[0].bound)), *cells])
    return format_table([sweep.varied, "bound", *ESTIMATORS], rows)


def _hall_errors(results: Results) -> str:
    rows = [
        [name, *np.sqrt(np.nanpercentile(results[experiments.HALL.setups[9], estimator].squared_errors, 80, axis=0))]
        for name, estimator in ESTIMATORS.items()
    ]
    return format_table(["method", "80% of position errors under, m", "80% of velocity errors under, m/s"], rows)
