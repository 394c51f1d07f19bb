"""What the search takes as given, and what it may question."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import Recording
from tdloc_ros.model.arrays import Mask
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.survey.layout import Model
from tdloc_ros.site.survey.stations import Stations
from tdloc_ros.site.survey.table import Table


class Blanks(NamedTuple):
    """What the user left out. Each is taken at its default, unless the echoes contradict that."""

    heights: Mask  # (M,), in 2-D
    latencies: Mask  # (M,)
    upward: float  # 1 if beacons off the level of the drive are above it, and -1 if below


def assume(table: Table, stations: Stations, recording: Recording, settings: Settings) -> tuple[Model, Blanks]:
    """In 2-D a blank height is the transducer's. In 3-D, heights wait for the frame unless all are given."""
    flat, no_height, no_latency = settings.dimensions == 2, np.isnan(table.positions[:, 2]), np.isnan(table.latencies)
    beacons, sigma = np.zeros((2, len(table.ids), 4))
    beacons[:, 2] = np.where(no_height, settings.height, table.positions[:, 2])
    sigma[:, : 2 if flat or not no_height[stations.sightings.beacon].any() else 3] = np.inf
    points, first = np.zeros((len(stations.time), 4)), recording.transducer[0]  # `height` is that of the first to ping
    points[:, 2] = settings.height + (recording.arms[:, 2] - recording.arms[first, 2])[stations.transducer]
    model = Model(settings.dimensions, beacons, sigma, points, stations.noise / 2)
    return model, Blanks(no_height & flat, no_latency, -1.0 if settings.side == "above" else 1.0)
