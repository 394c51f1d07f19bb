"""The site of the paper's experiment."""

from tdloc_ros.model.beacons import Beacons


def paper_hall() -> Beacons:
    """Nine beacons, `b1` to `b9`, on a 5 m grid about the origin, in the order of the paper's table."""
    places = [(5, 5), (5, -5), (-5, 5), (-5, -5), (5, 0), (-5, 0), (0, 5), (0, -5), (0, 0)]
    return Beacons((f"b{number}" for number in range(1, len(places) + 1)), places)


def uneven_hall() -> Beacons:
    """The same, with each beacon moved by up to a metre, so that echoes with no ids fit only one place."""
    hall = paper_hall()
    moves = [
        (-0.6, 0.3),
        (0.2, 0.9),
        (0.8, -0.5),
        (0, 0),
        (-0.3, -0.8),
        (0.4, 0.7),
        (0.9, -0.2),
        (-0.7, 0.5),
        (0.5, -0.4),
    ]
    return Beacons(hall.ids, hall.positions[:, :2] + moves)
