"""A survey in words, and its uncertainties as a table."""

import numpy as np

from tdloc_ros.diagnose.finding import listed
from tdloc_ros.files.id_cell import text_cell
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.display import printable
from tdloc_ros.report.words import count, length
from tdloc_ros.site.survey import Survey

_MOST_ROWS = 20
_VERTICAL = {
    "heights": "settled by the given heights.",
    "IMU": "settled by the IMU, and by any given heights.",
    "side": "settled but for up and down. The drive is taken to be {side} the beacons; if not, add --side {other}.",
    "open": "open. z is across the site's flattest plane; give the z of four beacons to level it.",
}


def describe(result: Survey, flipped: bool) -> str:
    """The beacons, least sure first if there are many, and then what settled each part of the frame."""
    beacons, sigma = result.beacons, _sigmas(result)
    worst = np.linalg.norm(sigma, axis=1)
    rows = np.flatnonzero(result.echoes > 0)
    shown = rows if len(rows) <= _MOST_ROWS else rows[np.argsort(-worst[rows], kind="stable")[: _MOST_ROWS // 2]]
    names = [printable(beacons.ids[row], 40) for row in shown]
    width = max([6, *map(len, names)])
    lines = [f"{'Beacon':{width}}  {'x (m)':>9}  {'y (m)':>9}  {'z (m)':>9}  {'σ':>8}  {'Latency (s)':>11}  Echoes"]
    for name, row in zip(names, shown, strict=True):
        position = "  ".join(f"{value:9.3f}" for value in np.round(beacons.positions[row], 3) + 0.0)
        doubt = length(worst[row]) if worst[row] else "given"
        lines.append(
            f"{name:{width}}  {position}  {doubt:>8}  {beacons.latencies[row]:11.3g}  {result.echoes[row]:6.0f}"
        )
    if len(shown) < len(rows):
        lines.append(f"These are the least sure of {count(len(rows), 'beacon')}.")
    summary = f"The ranges miss the fit by {length(result.residual)}."
    return "\n".join([*lines, "", summary, *(printable(line, 400) for line in _frame(result, flipped))])


def uncertainty_table(result: Survey) -> str:
    """The text of a CSV file, with a row for each beacon that is written."""
    lines = ["id,sigma_x,sigma_y,sigma_z,cov_xy,sigma_latency,echoes"]
    numbers = np.c_[_sigmas(result), result.position_covariance[:, 0, 1], result.latency_sigma]
    for name, row, echoes in zip(result.beacons.ids, numbers, result.echoes, strict=True):
        lines.append(",".join([text_cell(name), *(f"{value:.3g}" for value in row), f"{echoes:.0f}"]))
    return "\n".join(lines) + "\n"


def _sigmas(result: Survey) -> Floats:
    return np.sqrt(np.abs(result.position_covariance.diagonal(0, 1, 2)))


def _frame(result: Survey, flipped: bool) -> list[str]:
    frame, positions = result.frame, result.beacons.positions
    if frame.origin:
        lines = [f"Frame: {frame.origin} is at x = y = 0, and the x axis points to {frame.toward}."]
    elif frame.toward:
        lines = [f"Frame: {frame.known[0]} is where the table has it, and {frame.toward} lies along +x from there."]
    else:
        lines = [f"Frame: that of the known beacons, {listed(frame.known)}."]

    if frame.mirror != "open":
        settled = "the opposite of that settled" if flipped else "settled"
        lines.append(f"Mirror image: {settled} by the {frame.mirror}.")
    else:
        action = "leave out" if flipped else "add"
        lines.append(f"Mirror image: open. {_left_and_right(result)} If not, {action} --flip.")

    if result.settings.dimensions == 3:
        side = "below" if np.nanmean(result.track[:, 2]) < positions[:, 2].mean() else "above"
        other = "above" if side == "below" else "below"
        lines.append("Vertical: " + _VERTICAL[frame.vertical].format(side=side, other=other))

    if frame.scale == "open":
        stretch = length(float(np.linalg.norm(np.ptp(positions, axis=0))) / 100)
        lines.append(f"Scale: open. It rests on propagation_speed, of which 1% is {stretch} across the site.")
    elif result.speed_factor == 1:
        lines.append(f"Scale: settled by the {frame.scale}.")
    else:
        error = 1 / result.speed_factor - 1
        reads = f"{abs(error):.2%} {'long' if error > 0 else 'short'}"
        lines.append(f"Scale: settled by the {frame.scale}, against which the ranges read {reads}.")
    return lines


def _left_and_right(result: Survey) -> str:
    """A check that anybody on the floor can make, on three beacons that are far apart."""
    spots = result.beacons.positions[:, :2] @ [1, 1j]
    second = int(np.abs(spots - spots[0]).argmax())
    across = ((spots - spots[0]) / (spots[second] - spots[0])).imag
    third = int(np.abs(across).argmax())
    start, ahead, aside = (result.beacons.ids[row] for row in (0, second, third))
    return f"Stand at {start} and face {ahead}: {aside} should be on your {'left' if across[third] > 0 else 'right'}."
