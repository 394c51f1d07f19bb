"""Drives with ground truth to compare trackers on: simulated ones, and a user's recordings."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_truth
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, Input, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

_NEAR = 0.15  # s, from a ping to a sample of the truth
_STRIDE = 0.1  # s either side, over which true positions give a true velocity
_SETTLING = 10  # pings after a start or a break that are not scored
_SIMULATED: dict[str, dict[str, Any]] = {
    "standing": {"speed": 0},
    "circle": {"trajectory": "circle"},
    "eight": {},
    "stop and reverse": {"trajectory": "shuttle"},
    "20% multipath": {"multipath": 0.2, "dropout": 0.15},
    "one beacon a ping": {"polled": True, "ping_rate": 12.5},
    "air 9 °C warmer": {"propagation_speed": 348},
    "radio, lasting errors": {"propagation_speed": 299_792_458, "range_sigma": 0.06, "lasting_sigma": 0.08},
    "3-D": {"trajectory": "flight"},
}


class Drive(NamedTuple):
    """Pings that have echoes, and the truth at each."""

    name: str
    beacons: Beacons
    settings: Settings
    inputs: list[Input]
    truth: list[TrueState]  # NaN where it was not measured

    @property
    def pings(self) -> list[Ping]:
        return [item for item in self.inputs if isinstance(item, Ping)]

    @property
    def times(self) -> Floats:
        """s since the first ping."""
        return np.array([true.stamp_ns - self.truth[0].stamp_ns for true in self.truth]) / NANOSECONDS

    @property
    def time_unit(self) -> float:
        """s, in which the vehicle can change its velocity completely."""
        return self.settings.max_speed / self.settings.max_acceleration

    @property
    def starts(self) -> Mask:
        """The first ping, and each that ends a break."""
        return np.diff(self.times, prepend=-np.inf) > 2 * self.time_unit

    def scored(self) -> list[TrueState]:
        """The truth where it is known, but for the first ten pings and the first time unit after a start."""
        rows, times = np.arange(len(self.truth)), self.times
        start = np.maximum.accumulate(rows * self.starts)
        settled = (rows - start >= _SETTLING) & (times - times[start] >= self.time_unit)
        return [true for true, ok in zip(self.truth, settled, strict=True) if ok and np.isfinite(true.position[0])]


def simulated() -> list[Drive]:
    """400 pings each in the paper's hall. The settings state the signal and its white noise, and no fault."""
    drives, hall = [], paper_hall()
    for name, sim in _SIMULATED.items():
        beacons = Beacons(hall.ids, hall.positions + np.array([0, 0, 3 * (name == "3-D")]))
        simulator = Simulator(beacons, SimSettings(odometry_rate=0, **sim))
        records = list(simulator.run(400 / simulator.settings.ping_rate))
        pings = [record for record in records if isinstance(record, Ping) and record.echoes]
        truth = {record.stamp_ns: record for record in records if isinstance(record, TrueState)}
        settings = Settings().changed(**simulator.localizer_parameters())
        if "warmer" in name:
            settings = settings.changed(propagation_speed=Settings().propagation_speed)
        drives.append(Drive(name, beacons, settings, list(pings), [truth[ping.stamp_ns] for ping in pings]))
    return drives


def recorded(folder: Path) -> list[Drive]:
    """The recording in the folder, or those in its subfolders, with all their sensors."""
    places = sorted(path.parent for pattern in ("delays.csv", "*/delays.csv") for path in folder.glob(pattern))
    if not places:
        raise InputError(f"there is no delays.csv in {folder} or its subfolders")
    return [_read(place) for place in places]


def _read(folder: Path) -> Drive:
    values = read_params(folder / "params.yaml")
    settings = Settings().changed(**{name: values[name] for name in values.keys() & Settings.specs()})
    items = read_recording(folder, range_speed=settings.propagation_speed)
    inputs = [item for item in items if not isinstance(item, Ping) or item.echoes]
    truth = _truth_at([item.stamp_ns for item in inputs if isinstance(item, Ping)], [*read_truth(folder / "truth.csv")])
    drive = Drive(folder.resolve().name, read_beacons(folder / "beacons.csv"), settings, inputs, truth)
    if not drive.scored():
        raise InputError(f"{folder / 'truth.csv'} has no truth at the times of the pings")
    return drive


def _truth_at(stamps: list[int], states: list[TrueState]) -> list[TrueState]:
    """Interpolated, but not across a gap. Where the truth has no velocity, its positions give one."""
    times = np.array([stamp_ns - stamps[0] for stamp_ns in stamps]) / NANOSECONDS
    known = np.array([state.stamp_ns - stamps[0] for state in states]) / NANOSECONDS
    table = np.array([[*state.position, *state.velocity, state.yaw] for state in states])
    table[:, 6] = np.unwrap(table[:, 6])
    gap = 3 * max(np.percentile(np.diff(known), 75), _STRIDE)

    def at(when: Floats) -> tuple[Floats, Floats, Floats]:
        """The values, and the times since the sample before and until the sample after."""
        after = np.searchsorted(known, when).clip(1, len(known) - 1)
        values = np.column_stack([np.interp(when, known, column) for column in table.T])
        return values, np.abs(when - known[after - 1]), np.abs(known[after] - when)

    truth, since, until = at(times)
    if np.isnan(truth[:, 3]).all():
        (before, *early), (after, *late) = at(times - _STRIDE), at(times + _STRIDE)
        truth[:, 3:6] = (after - before)[:, :3] / (2 * _STRIDE)
        truth[np.maximum(sum(early), sum(late)) > gap, 3:6] = np.nan
    truth[np.minimum(since, until) > (since + until <= gap) * _NEAR + 1e-3] = np.nan
    return [TrueState(stamp_ns, row[:3], row[3:6], row[6]) for stamp_ns, row in zip(stamps, truth, strict=True)]
