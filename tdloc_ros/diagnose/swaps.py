"""Other readings of the ids: beacons that hang where the table has others."""

from itertools import combinations, permutations

import numpy as np

from tdloc_ros.diagnose.finding import Finding, listed
from tdloc_ros.diagnose.multilateration import Geometry, Solution
from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.model.beacons import Beacons

Moves = tuple[tuple[int, int], ...]  # sorted pairs: a row of the table, and the row whose position it really has

_FEW = 4  # beacons, of which every order is tried
_WORST = 6  # beacons, among which every pair is tried


def likely_moves(rounds: Rounds, given: Solution, beacons: Beacons) -> list[Moves]:
    """The exchanges worth a fit of their own."""
    rows = np.unique(rounds.beacon[rounds.heard]).tolist()
    if len(rows) <= _FEW:
        found = {_moves(rows, list(order)) for order in permutations(rows)}
    else:
        worst = sorted(rows, key=lambda row: -np.abs(given.residual[rounds.heard & (rounds.beacon == row)]).mean())
        found = {_moves([a, b], [b, a]) for a, b in combinations(worst[:_WORST], 2)}
    return sorted({*found, _from_consensus(rounds, given, beacons, rows)} - {()})


def swapped(moves: Moves, rounds: Rounds, given: Geometry, beacons: Beacons) -> tuple[Finding, Geometry, Moves]:
    """That reading of the table. The finding lacks its evidence."""
    places = np.arange(len(beacons))
    places[[row for row, _ in moves]] = [place for _, place in moves]
    return _describe(moves, beacons), given._replace(anchors=beacons.positions[places[rounds.beacon]]), moves


def _describe(moves: Moves, beacons: Beacons) -> Finding:
    names = tuple(beacons.ids[row] for row, _ in moves)
    if len(moves) == 2:
        text, advice = f"{listed(names)} are swapped", "exchange their positions in the beacon table"
    else:
        places = listed([f"{beacons.ids[row]} is at {beacons.ids[place]}'s position" for row, place in moves])
        text, advice = f"ids are swapped, so that {places}", "correct the beacon table"
    return Finding("swap", text, "", advice, True, beacons=names, places=tuple(beacons.ids[at] for _, at in moves))


def _from_consensus(rounds: Rounds, given: Solution, beacons: Beacons, rows: list[int]) -> Moves:
    """Where most beacons are right they give the position, and that shows whose place each of the others has."""
    from scipy.optimize import linear_sum_assignment  # 12 MB, which a sound node is spared

    misfit = np.empty((len(rows), len(beacons)))
    for own, row in zip(misfit, rows, strict=True):
        at, slot = np.nonzero(rounds.heard & (rounds.beacon == row))
        ranges = np.linalg.norm(given.position[at] - beacons.positions[row], axis=1) + given.residual[at, slot]
        distances = np.linalg.norm(given.position[at] - beacons.positions[:, None], axis=2)
        own[:] = np.median(np.abs(distances - ranges), axis=1) + given.misfit
        own[row] /= 3  # a beacon moves only for a far better fit
    places = dict(zip(rows, linear_sum_assignment(np.log(misfit))[1].tolist(), strict=True))
    unheard = {place: row for row, place in places.items() if place not in places}
    return _moves([*places, *unheard], [*places.values(), *unheard.values()])


def _moves(rows: list[int], places: list[int]) -> Moves:
    return tuple(sorted((row, place) for row, place in zip(rows, places, strict=True) if row != place))
