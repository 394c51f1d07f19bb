"""Drives with ground truth to compare trackers on: simulated ones, and a user's recordings."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_truth
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

_LIGHT = 299_792_458.0
_SIMULATED: dict[str, dict[str, Any]] = {
    "standing": {"speed": 0},
    "circle": {"trajectory": "circle"},
    "eight": {},
    "stop and reverse": {"trajectory": "shuttle"},
    "20% multipath": {"multipath": 0.2, "dropout": 0.15},
    "one beacon a ping": {"polled": True, "ping_rate": 12.5},
    "air 9 °C warmer": {"propagation_speed": 348},
    "3-D": {"trajectory": "flight"},
}


class Drive(NamedTuple):
    """Pings that have echoes, and the truth at each."""

    name: str
    beacons: Beacons
    settings: Settings
    pings: list[Ping]
    truth: Floats  # (N, 6) position and velocity; NaN where it was not measured


def simulated() -> list[Drive]:
    """400 pings each in the paper's hall, with the default settings."""
    drives, hall = [], paper_hall()
    for name, sim in _SIMULATED.items():
        beacons = Beacons(hall.ids, hall.positions + np.array([0, 0, 3 * (name == "3-D")]))
        simulator = Simulator(beacons, SimSettings(odometry_rate=0, **sim))
        records = list(simulator.run(400 / simulator.settings.ping_rate))
        pings = [record for record in records if isinstance(record, Ping) and record.echoes]
        truth = _truth_at(pings, (record for record in records if isinstance(record, TrueState)))
        settings = Settings().changed(**{**simulator.localizer_parameters(), "propagation_speed": 343})
        drives.append(Drive(name, beacons, settings, pings, truth))
    return drives


def recorded(folder: Path) -> list[Drive]:
    """The recording in the folder, or those in its subfolders. Odometry is left out, since the peers take none."""
    places = sorted(path.parent for pattern in ("delays.csv", "*/delays.csv") for path in folder.glob(pattern))
    if not places:
        raise InputError(f"there is no delays.csv in {folder} or its subfolders")
    return [_read(place) for place in places]


def _read(folder: Path) -> Drive:
    beacons = read_beacons(folder / "beacons.csv")
    pings = [item for item in read_recording(folder / "delays.csv") if isinstance(item, Ping) and item.echoes]
    truth = _truth_at(pings, read_truth(folder / "truth.csv"))
    known = np.flatnonzero(np.isfinite(truth[:, 0]))
    if len(known) < 10:
        raise InputError(f"{folder / 'truth.csv'} has no truth at the times of the pings")
    drive = Drive(folder.resolve().name, beacons, Settings(), pings[known[0] :], truth[known[0] :])
    if not (folder / "params.yaml").exists():
        return drive._replace(settings=_measure_settings(drive))
    values = read_params(folder / "params.yaml")
    return drive._replace(
        settings=Settings().changed(**{name: values[name] for name in values.keys() & Settings.specs()})
    )


def _truth_at(pings: list[Ping], states: Iterable[TrueState]) -> Floats:
    start_ns = pings[0].stamp_ns
    times = np.array([ping.stamp_ns - start_ns for ping in pings]) / NANOSECONDS
    table = np.array(
        [[(state.stamp_ns - start_ns) / NANOSECONDS, *state.position, *state.velocity] for state in states]
    )
    truth = np.column_stack([np.interp(times, table[:, 0], column) for column in table.T[1:]])
    after = np.searchsorted(table[:, 0], times).clip(1, len(table) - 1)
    truth[np.minimum(np.abs(table[after, 0] - times), np.abs(table[after - 1, 0] - times)) > 0.15] = np.nan
    return truth


def _measure_settings(drive: Drive) -> Settings:
    """What an installer with that ground truth would set."""
    known = np.isfinite(drive.truth[:, 0])
    stamps = np.array([ping.stamp_ns - drive.pings[0].stamp_ns for ping in drive.pings]) / NANOSECONDS

    def position(times: Floats) -> Floats:
        return np.column_stack([np.interp(times, stamps[known], column) for column in drive.truth[known, :3].T])

    index = drive.beacons.index
    heard = zip(stamps.tolist(), drive.pings, strict=True)
    table = [(time, index[name], delay) for time, ping in heard for name, delay, _ in ping.echoes if name in index]
    times, rows, delays = (np.array(column) for column in zip(*table, strict=True))
    anchors, flights = drive.beacons.positions[rows], delays - drive.beacons.latencies[rows]
    paths = sum(np.linalg.norm(position(end) - anchors, axis=1) for end in (times, times + delays))
    speed = np.nanmedian(paths / flights)
    speed = _LIGHT if speed > _LIGHT / 2 else speed

    step = max(0.5, 2 * np.diff(stamps).mean())
    path = position(np.arange(0, stamps[-1], step))
    top = [np.percentile(np.linalg.norm(np.diff(path, n, axis=0), axis=1), 99) / step**n for n in (1, 2)]
    return Settings(
        propagation_speed=speed,
        delay_sigma=1.48 * np.nanmedian(np.abs(flights - paths / speed)),
        dimensions=3 if path[:, 2].std() > 0.01 * drive.beacons.width else 2,
        height=float(np.median(path[:, 2])),
        max_speed=max(1.5 * top[0], 0.1),
        max_acceleration=max(3 * top[1], 0.1),
    )
