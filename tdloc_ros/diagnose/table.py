"""Explanations that blame some of the beacons, or their rows in the table."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from tdloc_ros.diagnose.finding import Finding, length, listed
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, apply_remedy, locate
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy
from tdloc_ros.diagnose.rounds import LATEST, median_of
from tdloc_ros.diagnose.trials import COMMON, RARE, UNUSUAL, say, shortlist
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.model.inputs import Vector
from tdloc_ros.numerics.batch import Prior
from tdloc_ros.numerics.multilateration import multilaterate

_GROSS = 12.0  # times the expected error: the tracker learns less than this, and any error that lengthens
_EXACT = 1.25  # times the white noise
_ERRATIC = 6.0  # times the expected error; a sound beacon's lasting error strays half as far now and then
_FEW = 3  # beacons beyond the dimensions, up to which a robust fit cannot be relied on to single out the wrong ones


def single_beacons(scene: Scene, given: Fit) -> Iterator[Trial]:
    """One beacon is blocked, erratic or misplaced. Each trial starts from the track that the others give."""
    rounds, count = scene.rounds, len(scene.names)
    misses = np.abs(given.residuals)
    suspects = np.argsort(-median_of(misses, axis=0, share=0.85))[:2].tolist()
    suspects = list(dict.fromkeys([*suspects, int(median_of(misses[-LATEST:], axis=0).argmax())]))
    tracks = [given.points] * len(suspects)
    if count <= scene.settings.dimensions + rounds.clocked + _FEW:
        suspects, inputs = list(range(count)), apply_remedy(NO_REMEDY, scene)
        spare = rounds.heard.sum(axis=1, keepdims=True) > scene.settings.dimensions + rounds.clocked + 1
        without = [np.where(spare & (np.arange(count) == column), np.nan, rounds.ranges) for column in suspects]
        tracks = list(locate(scene, [inputs._replace(ranges=ranges) for ranges in without])[0])

    ranges = np.stack([rounds.ranges[:, column] - track[:, 3] for column, track in zip(suspects, tracks, strict=True)])
    heights = scene.anchors[suspects, 2]
    unset = ~scene.anchors[suspects].any(axis=1)
    means = np.outer(np.where(unset, np.median(scene.anchors[:, 2]), heights), [0, 0, 1, 0])
    prior = Prior(means, np.array([np.inf, np.inf, 0.05 * scene.typical, 0.0]))
    heard = np.isfinite(ranges).any(axis=1, keepdims=True)
    places = multilaterate(
        np.array(tracks)[..., :3], np.where(heard, ranges, 1.0), given.expected, dimensions=3, prior=prior
    )
    for column, track, place, own in zip(suspects, tracks, places.point[:, :3], ranges, strict=True):
        errors = own - sight(track[:, :3], scene.anchors[column])[0]
        yield _bias(scene, given, [column], errors[:, None], track)
        yield _scatter(scene, given, column, errors, track)
        yield _misplacement(scene, column, place, track)


def biased_beacons(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Two or three at once. The positions take up part of their biases, which the choice among them allows for."""
    count, unknowns = len(scene.names), scene.settings.dimensions + scene.rounds.clocked
    directions = sight(given.points[:, None, :3], scene.anchors)[1][..., : scene.settings.dimensions]
    jacobians = np.concatenate([directions, np.ones((*directions.shape[:2], int(scene.rounds.clocked)))], axis=2)
    showing = np.eye(count) - (jacobians @ np.linalg.pinv(jacobians)).mean(axis=0) + 1e-6 * np.eye(count)
    shown = showing @ median_of(given.residuals, axis=0)
    for size in range(2, min(4, count - unknowns)):
        groups = np.array(list(itertools.combinations(range(count), size)))
        biases = np.linalg.solve(showing[groups[:, :, None], groups[:, None]], shown[groups][..., None])[..., 0]
        best = (biases * shown[groups]).sum(axis=1).argmax()
        if np.abs(biases[best]).min() > 3 * given.expected:
            yield _bias(scene, given, groups[best].tolist(), biases[best][None], given.points)


def blocked_beacons(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Any number, even most of them: those that the tracker sees read long."""
    excess = np.array([scene.leads.residuals.get(row, 0.0) for row in scene.rounds.rows.tolist()])
    blocked = excess > 3 * given.expected
    if 1 < blocked.sum() < len(blocked) - scene.settings.dimensions - scene.rounds.clocked:
        inputs = apply_remedy(NO_REMEDY, scene)
        track = locate(scene, [inputs._replace(ranges=inputs.ranges - excess * blocked)])[0][0]
        yield _bias(scene, given, np.flatnonzero(blocked).tolist(), excess[None, blocked], track)._replace(
            rarity=UNUSUAL
        )


def _bias(scene: Scene, given: Fit, columns: list[int], errors: Floats, track: Floats) -> Trial:
    names = tuple(scene.names[column] for column in columns)
    start = median_of(errors, axis=0)
    blocked, mild = bool((start > 0).all()), len(columns) > 1 or bool(start[0] > -_GROSS * given.expected)

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        biases = fit.values + median_of(fit.residuals[:, columns], axis=0)
        ways = [f"{length(bias)} {'long' if bias > 0 else 'short'}" for bias in biases]
        text = listed([f"{name} reads {way}" for name, way in zip(names, ways, strict=True)])
        advice = "run tdloc calibrate, unless something blocks the path" if blocked else "run tdloc calibrate"
        return Finding("bias", text, "", advice, beacons=names), NO_REMEDY if mild else _leave_out(scene, columns)

    return Trial(
        describe,
        rarity=sum(2 * COMMON if bias > 0 else RARE for bias in start),
        harmless=mild,
        spread=(2 * np.abs(start) + 0.01 * scene.typical).tolist(),
        start=start.tolist(),
        lengthens=np.eye(len(scene.names))[None, :, columns],
        points=track,
    )


def _scatter(scene: Scene, given: Fit, column: int, errors: Floats, track: Floats) -> Trial:
    """Obstacles and reflections lengthen a range, and the tracker is made for them."""
    name, size = scene.names[column], float(median_of(np.abs(errors), axis=0, share=0.75))
    blocked = bool(median_of(errors, axis=0, share=0.25) > -size / 2)
    advice = "clear its path of obstacles and reflectors" if blocked else "check the device, and its position"
    finding = Finding(
        "scatter", f"{name}'s ranges err by {length(size)}, and not steadily", "", advice, beacons=(name,)
    )
    finding = finding._replace(warning=size > _ERRATIC * given.expected and scene.rounds.size >= 4 * LATEST)
    mild = blocked or size < _GROSS * given.expected
    describe = say(finding, NO_REMEDY if mild else _leave_out(scene, [column]))
    noise = size * np.eye(len(scene.names))[column]
    return Trial(describe, UNUSUAL if blocked else RARE, harmless=mild, noise=noise, points=track)


def _misplacement(scene: Scene, column: int, place: Floats, track: Floats) -> Trial:
    name, row, stated = scene.names[column], scene.rounds.rows[column], scene.anchors[column]

    def move_to(position: Floats) -> Floats:
        table = scene.beacons.positions.copy()
        table[row] = position
        return table

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        found = fit.anchors[column]
        text = f"{name} is misplaced or has moved, {length(math.dist(found, stated))} from its position in the table"
        if not stated.any():
            text = f"{name} has no position in the table, which gives 0, 0, 0"
        advice = f"measure it again, near x = {found[0]:.2f}, y = {found[1]:.2f}, or run tdloc calibrate --move-beacons"
        finding = Finding("misplaced", text, "", advice, beacons=(name,), positions={name: _vector(found)})
        remedy = _leave_out(scene, [column])
        return finding, remedy if remedy is NO_REMEDY else remedy._replace(table=move_to(found))

    moves = np.zeros((len(scene.names), 3, 3))
    moves[column] = np.eye(3)
    across = min(math.dist(place, stated) + 0.01 * scene.typical, scene.typical / 3)  # any size is as likely
    spread = [across, across, min(across, 0.05 * scene.typical)]
    rarity = UNUSUAL if stated.any() else COMMON
    return Trial(describe, rarity, remedy=Remedy(move_to(place)), spread=spread, moves=moves, points=track)


def _leave_out(scene: Scene, columns: list[int]) -> Remedy:
    """If enough beacons are left to check each other."""
    if len(scene.names) - len(columns) <= scene.settings.dimensions + scene.rounds.clocked:
        return NO_REMEDY
    return Remedy(left_out=frozenset(scene.rounds.rows[columns].tolist()))


def shifted_group(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Two parts of the site were surveyed apart. They follow each other in the table, or are heard apart."""
    count, heard = len(scene.names), scene.rounds.heard
    groups = [np.arange(count) >= first for first in range(2, count - 1)]
    if heard.sum(axis=1).mean() < count - 1:
        groups.append(np.linalg.svd(heard - heard.mean(axis=0), full_matrices=False)[2][0] > 0)
    groups = [group for group in groups if 2 <= group.sum() <= count - 2 and count > scene.settings.dimensions + 2]
    groups = [~group if (group.sum(), group[0]) > (count / 2, False) else group for group in groups]  # smaller or later

    errors = np.clip(np.nan_to_num(given.residuals), -given.typical / 10, given.typical / 10)
    pulls = -(errors[..., None] * sight(given.points[:, None, :3], scene.anchors)[1][..., :2]).sum(axis=0)
    drifts = [pulls[group].sum(axis=0) - pulls[~group].sum(axis=0) for group in groups]
    for index in np.argsort([-np.linalg.norm(drift) for drift in drifts])[:3].tolist():
        group, drift = groups[index], drifts[index]
        apart = scene.anchors[group, :2].mean(axis=0) - scene.anchors[~group, :2].mean(axis=0)
        outward = bool(drift @ apart > np.linalg.norm(drift) * np.linalg.norm(apart) / 2)
        describe = partial(_describe_shift, scene, np.flatnonzero(group).tolist())
        moves = group[:, None, None] * np.eye(3)[:, :2]
        yield Trial(describe, RARE, outward, spread=[0.1 * scene.typical] * 2, moves=moves, points=given.points)


def _describe_shift(scene: Scene, columns: list[int], fit: Fit) -> tuple[Finding, Remedy]:
    """A wall between two groups makes them look further apart, so such a shift is only applied if it is exact."""
    names = tuple(scene.names[column] for column in columns)
    text = f"the table has {listed(names)} shifted by {length(np.hypot(*fit.values))} against the other beacons"
    advice = "measure both groups from one origin, or run tdloc calibrate --move-beacons"
    if fit.trial.harmless and fit.noise > _EXACT * scene.rounds.white:
        text = f"either a wall lengthens the ranges between two groups, or {text}"
        return Finding("shifted", text, "", f"if there is no wall, {advice}", beacons=names), NO_REMEDY
    table = scene.beacons.positions.copy()
    table[scene.rounds.rows] = fit.anchors
    positions = {scene.names[column]: _vector(fit.anchors[column]) for column in columns}
    return Finding("shifted", text, "", advice, beacons=names, positions=positions), Remedy(table)


def swapped_beacons(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Ids that are mixed up: any pair among a few beacons, or among many, whatever the track of the rest suggests."""
    rows, candidates = scene.rounds.rows.tolist(), []
    if len(rows) <= scene.settings.dimensions + scene.rounds.clocked + 2 * _FEW:
        candidates = [{first: second, second: first} for first, second in itertools.combinations(rows, 2)]
    distances = sight(given.points[:, None, :3], scene.anchors)[0] + given.points[:, 3:]
    matches = median_of(np.abs(scene.rounds.ranges[:, :, None] - distances[:, None]), axis=0).argmin(axis=1).tolist()
    moves = {row: rows[match] for row, match in zip(rows, matches, strict=True) if row != rows[match]}
    if moves and set(moves) == set(moves.values()) and moves not in candidates:
        candidates.append(moves)
    yield from shortlist([_swap(scene, moves) for moves in candidates], scene, given, count=3)


def _swap(scene: Scene, moves: dict[int, int]) -> Trial:
    """Each key's beacon is where the table puts that of its value."""
    table, ids = scene.beacons.positions.copy(), scene.beacons.ids
    table[list(moves)] = table[list(moves.values())]
    names = tuple(ids[row] for row in sorted(moves))
    advice = "exchange their positions"
    if len(moves) > 2:
        advice = listed([f"give {ids[row]} the position of {ids[other]}" for row, other in moves.items()])
    positions = {ids[row]: _vector(table[row]) for row in moves}
    finding = Finding(
        "swap", f"{listed(names)} are swapped in the beacon table", "", advice, beacons=names, positions=positions
    )
    remedy = Remedy(table)
    return Trial(say(finding, remedy), RARE * len(moves) / 2, remedy=remedy)


def _vector(position: Floats) -> Vector:
    x, y, z = position.tolist()
    return x, y, z
