"""The site of the paper's experiment."""

from tdloc_ros.model.beacons import Beacons


def paper_hall() -> Beacons:
    """Nine beacons, `b1` to `b9`, on a 5 m grid about the origin, in the order of the paper's table."""
    places = [(5, 5), (5, -5), (-5, 5), (-5, -5), (5, 0), (-5, 0), (0, 5), (0, -5), (0, 0)]
    return Beacons((f"b{number}" for number in range(1, len(places) + 1)), places)
