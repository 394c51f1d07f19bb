"""Explanations that blame some of the beacons, or their rows in the table."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.finding import Finding, length, listed, to_vector
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, apply_remedy, locate, say
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy
from tdloc_ros.diagnose.rounds import median_of
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.numerics.batch import Prior
from tdloc_ros.numerics.multilateration import multilaterate

_FEW = 3  # beacons beyond the dimensions, up to which a robust fit cannot be relied on to single out the wrong ones


def single_beacons(scene: Scene, given: Fit) -> Iterator[Trial]:
    """One beacon is blocked, erratic or misplaced. Each trial starts from the track that the others give."""
    rounds, count = scene.rounds, len(scene.names)
    misses = np.abs(given.residuals)
    suspects = np.argsort(-median_of(misses, axis=0, share=0.85))[:2].tolist()
    suspects = list(dict.fromkeys([*suspects, int(median_of(misses[-tuning.LATEST :], axis=0).argmax())]))
    tracks = [given.points] * len(suspects)
    if count <= scene.unknowns + _FEW:
        suspects, inputs = list(range(count)), apply_remedy(NO_REMEDY, scene)
        spare = rounds.heard.sum(axis=1, keepdims=True) > scene.unknowns + 1
        without = [np.where(spare & (np.arange(count) == column), np.nan, rounds.ranges) for column in suspects]
        tracks = list(locate(scene, [inputs._replace(ranges=ranges) for ranges in without])[0])

    ranges = np.stack([rounds.ranges[:, column] - track[:, 3] for column, track in zip(suspects, tracks, strict=True)])
    heights = scene.anchors[suspects, 2]
    unset = ~scene.anchors[suspects].any(axis=1)
    means = np.outer(np.where(unset, np.median(scene.anchors[:, 2]), heights), [0, 0, 1, 0])
    prior = Prior(means, np.array([np.inf, np.inf, tuning.MODERATE * scene.typical, 0.0]))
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
    count = len(scene.names)
    directions = sight(given.points[:, None, :3], scene.anchors)[1][..., : scene.settings.dimensions]
    jacobians = np.concatenate([directions, np.ones((*directions.shape[:2], int(scene.rounds.clocked)))], axis=2)
    showing = np.eye(count) - (jacobians @ np.linalg.pinv(jacobians)).mean(axis=0) + 1e-6 * np.eye(count)
    shown = showing @ median_of(given.residuals, axis=0)
    for size in range(2, min(4, count - scene.unknowns)):
        groups = np.array(list(itertools.combinations(range(count), size)))
        biases = np.linalg.solve(showing[groups[:, :, None], groups[:, None]], shown[groups][..., None])[..., 0]
        best = (biases * shown[groups]).sum(axis=1).argmax()
        if np.abs(biases[best]).min() > tuning.PLAIN * given.expected:
            yield _bias(scene, given, groups[best].tolist(), biases[best][None], given.points)


def blocked_beacons(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Any number, even most of them: those that the tracker sees read long."""
    excess = np.array([scene.leads.residuals.get(row, 0.0) for row in scene.rounds.rows.tolist()])
    blocked = excess > tuning.PLAIN * given.expected
    if 1 < blocked.sum() < len(blocked) - scene.unknowns:
        inputs = apply_remedy(NO_REMEDY, scene)
        track = locate(scene, [inputs._replace(ranges=inputs.ranges - excess * blocked)])[0][0]
        trial = _bias(scene, given, np.flatnonzero(blocked).tolist(), excess[None, blocked], track)
        yield trial._replace(rarity=tuning.UNUSUAL)


def _bias(scene: Scene, given: Fit, columns: list[int], errors: Floats, track: Floats) -> Trial:
    names = tuple(scene.names[column] for column in columns)
    start = median_of(errors, axis=0)
    blocked, mild = bool((start > 0).all()), len(columns) > 1 or bool(start[0] > -tuning.GROSS * given.expected)

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        biases = fit.values + median_of(fit.residuals[:, columns], axis=0)
        ways = [f"{length(bias)} {'long' if bias > 0 else 'short'}" for bias in biases]
        text = listed([f"{name} reads {way}" for name, way in zip(names, ways, strict=True)])
        advice = "run tdloc calibrate, unless something blocks the path" if blocked else "run tdloc calibrate"
        return Finding("bias", text, "", advice, beacons=names), NO_REMEDY if mild else _leave_out(scene, columns)

    return Trial(
        describe,
        rarity=sum(2 * tuning.COMMON if bias > 0 else tuning.RARE for bias in start),
        harmless=mild,
        spread=(2 * np.abs(start) + tuning.SLIGHT * scene.typical).tolist(),
        start=start.tolist(),
        lengthens=np.eye(len(scene.names))[None, :, columns],
        points=track,
    )


def _scatter(scene: Scene, given: Fit, column: int, errors: Floats, track: Floats) -> Trial:
    """Obstacles and reflections lengthen a range, and the tracker is made for them."""
    name, size = scene.names[column], float(median_of(np.abs(errors), axis=0, share=0.75))
    blocked = bool(median_of(errors, axis=0, share=0.25) > -size / 2)
    advice = "clear its path of obstacles and reflectors" if blocked else "check the device, and its position"
    text = f"{name}'s ranges err by {length(size)}, and not steadily"
    needed = tuning.FEW_ROUNDS if size > tuning.GROSS * given.expected else tuning.MANY_ROUNDS
    warning = size > tuning.ERRATIC * given.expected and scene.rounds.size >= needed
    finding = Finding("scatter", text, "", advice, warning=warning, beacons=(name,))
    mild = blocked or size < tuning.GROSS * given.expected
    describe = say(finding, NO_REMEDY if mild else _leave_out(scene, [column]))
    noise = size * np.eye(len(scene.names))[column]
    return Trial(describe, tuning.UNUSUAL if blocked else tuning.RARE, harmless=mild, noise=noise, points=track)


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
        finding = Finding("misplaced", text, "", advice, beacons=(name,), positions={name: to_vector(found)})
        remedy = _leave_out(scene, [column])
        return finding, remedy if remedy is NO_REMEDY else remedy._replace(table=move_to(found))

    moves = np.zeros((len(scene.names), 3, 3))
    moves[column] = np.eye(3)
    across = min(math.dist(place, stated) + tuning.SLIGHT * scene.typical, tuning.LARGE * scene.typical)
    spread = [across, across, min(across, tuning.MODERATE * scene.typical)]
    trial = Trial(describe, tuning.COMMON, remedy=Remedy(move_to(place)), spread=spread, moves=moves, points=track)
    return trial._replace(rarity=tuning.UNUSUAL, needs_drive=True) if stated.any() else trial


def _leave_out(scene: Scene, columns: list[int]) -> Remedy:
    """If enough beacons are left to check each other."""
    if len(scene.names) - len(columns) <= scene.unknowns:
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

    spread = 2 * tuning.MODERATE * scene.typical
    errors = np.clip(np.nan_to_num(given.residuals), -spread, spread)
    pulls = -(errors[..., None] * sight(given.points[:, None, :3], scene.anchors)[1][..., :2]).sum(axis=0)
    drifts = [pulls[group].sum(axis=0) - pulls[~group].sum(axis=0) for group in groups]
    for index in np.argsort([-np.linalg.norm(drift) for drift in drifts])[:3].tolist():
        group, drift = groups[index], drifts[index]
        apart = scene.anchors[group, :2].mean(axis=0) - scene.anchors[~group, :2].mean(axis=0)
        outward = bool(drift @ apart > np.linalg.norm(drift) * np.linalg.norm(apart) / 2)
        describe = partial(_describe_shift, scene, np.flatnonzero(group).tolist())
        moves = group[:, None, None] * np.eye(3)[:, :2]
        yield Trial(describe, tuning.RARE, harmless=outward, needs_drive=True, spread=[spread] * 2, moves=moves)


def _describe_shift(scene: Scene, columns: list[int], fit: Fit) -> tuple[Finding, Remedy]:
    """A wall between two groups makes them look further apart, so such a shift is only applied if it is exact."""
    names = tuple(scene.names[column] for column in columns)
    text = f"the table has {listed(names)} shifted by {length(np.hypot(*fit.values))} against the other beacons"
    advice = "measure both groups from one origin, or run tdloc calibrate --move-beacons"
    if fit.trial.harmless and fit.noise > tuning.ALIKE * scene.rounds.white:
        text = f"either a wall lengthens the ranges between two groups, or {text}"
        return Finding("shifted", text, "", f"if there is no wall, {advice}", beacons=names), NO_REMEDY
    table = scene.beacons.positions.copy()
    table[scene.rounds.rows] = fit.anchors
    positions = {scene.names[column]: to_vector(fit.anchors[column]) for column in columns}
    return Finding("shifted", text, "", advice, beacons=names, positions=positions), Remedy(table)
