"""Drives with ground truth to compare trackers on: simulated ones, and a user's recordings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.score import Score
from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_truth
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Input, Mount, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

RADIO: dict[str, Any] = {"propagation_speed": 299_792_458, "range_sigma": 0.06, "lasting_sigma": 0.08}
_SHORTEST_GAP = 0.3  # s between two samples of the truth
_SETTLING = 10  # pings after a start or a break that are not scored


@dataclass(frozen=True)
class Drive:
    """Inputs, and the truth at each ping."""

    name: str
    beacons: Beacons
    settings: Settings
    inputs: list[Input]
    truth: list[TrueState]  # NaN where it was not measured

    @cached_property
    def pings(self) -> list[AnyPing]:
        return [item for item in self.inputs if isinstance(item, AnyPing)]

    @cached_property
    def times(self) -> Floats:
        """s since the first ping."""
        return np.array([ping.stamp_ns - self.pings[0].stamp_ns for ping in self.pings]) / NANOSECONDS

    @property
    def time_unit(self) -> float:
        """s, in which the vehicle can change its velocity completely."""
        return self.settings.max_speed / self.settings.max_acceleration

    @cached_property
    def starts(self) -> Mask:
        """The first ping, and each that ends a break."""
        return np.diff(self.times, prepend=-np.inf) > 2 * self.time_unit

    @cached_property
    def scored(self) -> list[TrueState]:
        """The truth where it is known, but for the first ten pings and the first time unit after a start."""
        rows = np.arange(len(self.truth))
        start = np.maximum.accumulate(rows * self.starts)
        settled = (rows - start >= _SETTLING) & (self.times - self.times[start] >= self.time_unit)
        return [true for true, ok in zip(self.truth, settled, strict=True) if ok and np.isfinite(true.position[0])]

    def has(self, *kinds: type) -> bool:
        """Whether any input is of those kinds."""
        return any(isinstance(item, kinds) for item in self.inputs)

    def keep(self, *sensors: type) -> "Drive":
        """The pings, with only those sensors."""
        return replace(self, inputs=[item for item in self.inputs if isinstance(item, (AnyPing, Mount, *sensors))])

    def track(self) -> Iterator[Estimate]:
        """The localizer's live estimates, lazily."""
        updates = replay(Localizer(self.beacons, self.settings), self.inputs)
        return (update.estimate for update in updates if update.estimate)

    def score_live(self) -> Score:
        """The localizer's live track, in the horizontal."""
        return Score.of(self.track(), self.scored)


def simulate(name: str, seconds: float, beacons: Beacons | None = None, **sim: Any) -> Drive:
    """By default in the paper's hall, with no wheels. The settings state the signal and its noise, and no fault."""
    beacons = beacons or paper_hall()
    simulator = Simulator(beacons, SimSettings(**{"odometry_rate": 0, **sim}))
    inputs = [record for record in simulator.run(seconds) if not isinstance(record, TrueState)]
    truth = [simulator.truth(item.stamp_ns / NANOSECONDS) for item in inputs if isinstance(item, AnyPing)]
    return Drive(name, beacons, Settings().changed(**simulator.localizer_parameters()), inputs, truth)


def read_drives(folder: Path) -> list[Drive]:
    """The recording in the folder, or those in its subfolders, with all their sensors."""
    places = sorted(path.parent for pattern in ("params.yaml", "*/params.yaml") for path in folder.glob(pattern))
    if not places:
        raise InputError(f"there is no params.yaml in {folder} or its subfolders")
    return [_read_drive(place) for place in places]


def _read_drive(folder: Path) -> Drive:
    values = read_params(folder / "params.yaml")
    settings = Settings().changed(**{name: values[name] for name in values.keys() & Settings.specs()})
    inputs = [item for item in read_recording(folder, settings=settings) if not isinstance(item, Ping) or item.echoes]
    stamps = [item.stamp_ns for item in inputs if isinstance(item, AnyPing)]
    truth = _interpolate(list(read_truth(folder / "truth.csv")), stamps)
    drive = Drive(folder.resolve().name, read_beacons(folder / "beacons.csv"), settings, inputs, truth)
    if not drive.scored:
        raise InputError(f"{folder / 'truth.csv'} has no truth at the times of the pings")
    return drive


def _interpolate(states: list[TrueState], stamps: list[int]) -> list[TrueState]:
    """The true positions at those stamps: NaN in a gap of the truth, and beyond its ends."""
    times = np.array([stamp_ns - stamps[0] for stamp_ns in stamps]) / NANOSECONDS
    known = np.array([state.stamp_ns - stamps[0] for state in states]) / NANOSECONDS
    columns = np.transpose([state.position for state in states])
    positions = np.column_stack([np.interp(times, known, column, left=np.nan, right=np.nan) for column in columns])
    after = np.searchsorted(known, times).clip(1, len(known) - 1)
    in_gap = known[after] - known[after - 1] > max(3 * np.percentile(np.diff(known), 75), _SHORTEST_GAP)
    positions[in_gap & (known[after] != times)] = np.nan
    unknown = np.full(3, np.nan)
    return [TrueState(stamp_ns, place, unknown, np.nan) for stamp_ns, place in zip(stamps, positions, strict=True)]
