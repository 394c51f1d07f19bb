"""The rviz layout, fitted to a site. This module imports without ROS."""

import math
from pathlib import Path

import numpy as np
import yaml

from tdloc_ros.model.beacons import Beacons

_HALF_VIEW = math.radians(45 / 2)  # rviz's camera sees 45° from top to bottom
_MARGIN = 1.03  # room for the labels
_PATH_WIDTHS = {"path": 0.15, "ground_truth/path": 0.55}  # drawing units; the estimate runs along the truth's band


def drawing_unit(beacons: Beacons) -> float:
    """The size of a beacon on the screen, in metres. Sizes follow the site, be it a room or a sea bed."""
    return max(beacons.width, 1.0) / 50


def fitted_layout(template: Path, beacons: Beacons) -> str:
    """The layout with its camera on the whole site, and its grid and lines to that scale."""
    layout = yaml.safe_load(template.read_text(encoding="utf-8"))
    manager, unit = layout["Visualization Manager"], drawing_unit(beacons)
    low, high = beacons.positions.min(axis=0), beacons.positions.max(axis=0)
    centre = (low + high) / 2
    radius = _MARGIN * max(beacons.width, 1.0) / 2  # of a sphere round the site, which fits from any side
    distance = radius / math.sin(_HALF_VIEW)
    manager["Views"]["Current"] |= {"Focal Point": _xyz(centre), "Distance": distance, "Near Clip Distance": unit}

    for display in manager["Displays"]:
        if display["Class"].endswith("/Grid"):
            cell = 10.0 ** math.floor(math.log10(radius / 2))
            middle = np.round(centre / cell) * cell * (1, 1, 0)
            display |= {"Cell Size": cell, "Plane Cell Count": 2 * math.ceil(radius / cell), "Offset": _xyz(middle)}
        elif width := _PATH_WIDTHS.get(display.get("Topic", {}).get("Value")):
            display["Line Width"] = width * unit
            display["Offset"] = _xyz((0, 0, -width * unit))  # the wider line lies lower
    return yaml.safe_dump(layout, sort_keys=False)


def _xyz(point: np.ndarray | tuple[float, float, float]) -> dict[str, float]:
    return dict(zip("XYZ", map(float, point), strict=True))
