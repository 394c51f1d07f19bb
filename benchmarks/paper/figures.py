"""The results as pictures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper import experiments
from benchmarks.paper.experiments import ESTIMATORS, LOG_ETAS, PENALTIES, RSDP, Results, fixed_penalty
from benchmarks.paper.trials import Setup

_QUANTITIES = ("position", "velocity")
_UNITS = ("m", "m/s")
_LINES = {"paper": "--", "centred": "-"}
_COLOURS = {"rsdp": "C3", "pf": "C1", "apf": "C0"}


def draw_figures(results: Results, folder: Path) -> None:
    """Write penalty.png, accuracy.png and hall.png."""
    for name, draw in ("penalty", _penalty), ("accuracy", _accuracy), ("hall", _hall):
        figure = draw(results)
        for axes in figure.axes:
            axes.grid(alpha=0.3)
        figure.savefig(folder / f"{name}.png", dpi=80)


def _panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.6 * columns, 3.3 * rows), constrained_layout=True)
    return figure, figure.subplots(rows, columns)


def _style(name: str) -> dict[str, Any]:
    estimator = ESTIMATORS[name]
    colour = "C2" if estimator.refined else _COLOURS[estimator.method]
    return {"label": name, "color": colour, "linestyle": ":" if estimator.refined else _LINES[estimator.penalty]}


def _penalty(results: Results) -> Figure:
    figure, ((error, cost), gains) = _panels(2, 2)
    for penalty in PENALTIES:
        first_runs = [results[fixed_penalty(0, penalty, log_eta)] for log_eta in LOG_ETAS]
        style = {"color": "k", "linestyle": _LINES[penalty], "label": f"{penalty} penalty"}
        error.semilogy(LOG_ETAS, [np.sqrt(each.squared_errors[0, 0]) for each in first_runs], **style)
        cost.semilogy(LOG_ETAS, [each.costs[0] for each in first_runs], **style)
        for colour, level in enumerate(experiments.ETA_NOISE_LEVELS):
            mse = np.array([results[fixed_penalty(level, penalty, log_eta)].mse for log_eta in LOG_ETAS])
            for axes, gain in zip(gains, 10 * np.log10(mse / results[Setup(level), RSDP].mse).T, strict=True):
                axes.plot(LOG_ETAS, gain, f"C{colour}{_LINES[penalty]}", label=f"{level} dB, {penalty}")
    error.set(title="One ping at 0 dB (Fig. 2)", xlabel="log η", ylabel="position error, m")
    cost.set(title="Its cost (Fig. 2)", xlabel="log η", ylabel="Tr(C Y)")
    for axes, quantity in zip(gains, _QUANTITIES, strict=True):
        axes.set(title="PF-SDP against RSDP (Fig. 3)", xlabel="log η", ylabel=f"{quantity} MSE, dB")
    error.legend(fontsize="small")
    gains[0].legend(fontsize="x-small")
    return figure


def _accuracy(results: Results) -> Figure:
    sweeps = [sweep for sweep in experiments.SWEEPS if sweep is not experiments.HALL]
    figure, panels = _panels(2, len(sweeps))
    for column, sweep in zip(panels.T, sweeps, strict=True):
        _draw_sweep(column, results, sweep)
    panels[0, 0].legend(fontsize="x-small")
    return figure


def _hall(results: Results) -> Figure:
    figure, (distributions, sweep) = _panels(2, 2)
    for index, axes in enumerate(distributions):
        for name, estimator in ESTIMATORS.items():
            errors = np.sort(np.sqrt(results[experiments.HALL.setups[9], estimator].squared_errors[:, index]))
            axes.semilogx(errors, np.arange(1, len(errors) + 1) / len(errors), **_style(name))
        axes.plot((0.01, 0.06)[index], 0.8, "k*", label="the paper's claim")
        axes.set(title="The hall (Fig. 7)", xlabel=f"{_QUANTITIES[index]} error, {_UNITS[index]}", ylabel="share")
    _draw_sweep(sweep, results, experiments.HALL)
    distributions[1].legend(fontsize="x-small")
    return figure


def _draw_sweep(panels: Any, results: Results, sweep: experiments.Sweep) -> None:
    values, setups = list(sweep.setups), sweep.setups.values()
    for index, axes in enumerate(panels):
        bound = [np.sqrt(results[setup, RSDP].bound[index]) for setup in setups]
        axes.semilogy(values, bound, color="0.8", linewidth=6, label="Cramér-Rao bound")
        for name, estimator in ESTIMATORS.items():
            axes.semilogy(values, [np.sqrt(results[setup, estimator].mse[index]) for setup in setups], **_style(name))
        axes.set(title=sweep.title, xlabel=sweep.varied, ylabel=f"{_QUANTITIES[index]} RMSE, {_UNITS[index]}")
