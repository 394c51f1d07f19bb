"""Tell a wrong `height`, or a floor that is not level, from the errors that ranges have anyway.

A wrong height looks much like a common offset, and a slope like lasting errors. So each has to win a Bayes factor.
"""

import math

import numpy as np

from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.mixed_model import MixedModel
from tdloc_ros.diagnose.multilateration import Geometry, Solution, eliminate, solve
from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.settings import Settings

_ECHOES = 1600  # at most, in the mixed model
_SURE = 6.0  # log Bayes factor: 400 to 1
_ANTENNAS = 2.0  # times that for radio, whose antennas' errors follow the elevation much as a wrong height does
_STRAIGHT = 0.03, 2.5  # the width of a drive that is only a line, over a range; and times `_SURE` for such a drive
_RARER = {"level": 0.0, "slope": 3.0, "uneven": 4.0}  # log odds against each shape of the floor
_LEAST = 0.05  # m of height; nobody measures it much better
_HARMFUL = 2.0  # times the noise, by which the fault changes the ranges


def is_promising(sample: Rounds, height: Solution, rival: Solution, settings: Settings) -> bool:
    """The cheap test: some smooth floor has to explain most of the misfit, and about as well as the `rival` does."""
    weight = sample.heard / (1 + (height.residual / (3 * height.misfit)) ** 2)
    x, y = (height.position[:, :2] - height.position[:, :2].mean(axis=0)).T
    floor = np.column_stack([np.ones(sample.size), x, y, x * x, x * y, y * y])
    columns = np.dstack([height.residual, height.away[..., 2:] * floor[:, None]])
    left = (eliminate(height.away[..., :2], columns, weight)[1] * np.sqrt(weight)[..., None])[sample.heard]
    shape = left[:, 1:] @ np.linalg.lstsq(left[:, 1:], left[:, 0], rcond=1e-6)[0]
    unexplained = np.mean((left[:, 0] - shape) ** 2)
    explained = np.mean((shape + left[:, 1] * (height.position[0, 2] - settings.height)) ** 2)
    beaten = unexplained < 1.2 * np.mean((weight * rival.residual**2)[sample.heard])
    return bool(beaten and explained > max(1.5 * unexplained, sample.noise**2 / 2))


def judge_height(
    rounds: Rounds, level: float, beacons: Beacons, settings: Settings, held: Finding | None
) -> Finding | None:
    """`level` is roughly the height that fits best. A `held` finding stands unless it is refuted."""
    rounds = rounds.sample(_ECHOES // rounds.heard.shape[1])
    given = Geometry(
        beacons.positions[rounds.beacon], rounds.ranges(beacons, settings)[0], rounds.noise, settings.height
    )
    [start] = solve([given._replace(height=level)], rounds.heard, settings, steps=2)
    model = MixedModel(rounds, given, start)
    floors = _floors(start.position, model)
    floors = {"none": np.zeros((rounds.size, 0)), **floors}
    rough = {
        "none": model.fit(start.position * [1, 1, 0] + [0, 0, settings.height], floors["none"], tune=False),
        "slope": model.fit(start.position, floors["slope"], tune=False),
    }
    model.drop_outliers(*rough.values())

    fits = {}
    for name, basis in floors.items():
        about = rough.get(name, rough["slope"]).position
        fits[name] = model.fit(model.fit(about, basis, tune=False).position, basis)
        # A freer floor needs something left to explain, and a fourth beacon: with three, it explains anything.
        if name == "level" and (fits[name].lasting < rounds.noise / 5 or rounds.heard.sum(axis=1).mean() < 3.5):
            break
    innocent = fits.pop("none")
    shape = max(fits, key=lambda name: fits[name].evidence - _RARER[name])
    best = fits[shape]
    odds = (best.evidence - innocent.evidence) / model.design_effect(best) - _RARER[shape]

    error = best.position[:, 2] - settings.height
    effect = math.sqrt(np.average((start.away[..., 2] * error[:, None]) ** 2, weights=model.weight + 1e-12))
    straight = math.sqrt(np.linalg.eigvalsh(np.cov(best.position[:, :2].T))[0].clip(0)) < _STRAIGHT[0] * model.typical
    needed = _SURE * (_ANTENNAS if rounds.speed > RADIO_SPEED else 1) * (_STRAIGHT[1] if straight else 1)
    if not odds > needed or math.sqrt(np.mean(error**2)) < _LEAST or effect < max(rounds.noise, 3 * best.lasting):
        parked = model.travel[-1] < model.typical / 4
        return held if odds > -_SURE / 2 and (effect > rounds.noise or parked) else None
    finding = _describe(shape, best.position, given.anchors[rounds.heard][:, 2], settings.height)
    evidence = f"that changes the ranges by {length(effect)}, and no offset or scale fits them as well"
    return finding._replace(evidence=evidence, discredits=effect > _HARMFUL * rounds.noise)


def _floors(position: Floats, model: MixedModel) -> dict[str, Floats]:
    """Priors on the error in height: a fifth of a range for the level, 5% for a slope, and bumps along the way."""
    level = np.full((len(position), 1), model.typical / 5)
    slope = (position[:, :2] - np.median(position[:, :2], axis=0)) * 0.05
    spacing = max(model.typical / 4, model.travel[-1] / 30)
    knots = np.arange(model.travel[-1] // spacing + 2)
    bumps = np.exp(-((model.travel[:, None] / spacing - knots) ** 2)) * model.typical / 20
    return {"level": level, "slope": np.hstack([level, slope]), "uneven": np.hstack([level, bumps])}


def _describe(shape: str, position: Floats, beacon_z: Floats, stated: float) -> Finding:
    z = position[:, 2]
    if shape != "level":
        low, high = np.percentile(z, [2, 98])
        text = f"the floor is not level, since the transducer's height goes from {low:.2f} to {high:.2f} m"
        if shape == "slope":
            plane = np.column_stack([position[:, :2] - position[0, :2], np.ones(len(z))])
            text += f" on a slope of {math.hypot(*np.linalg.lstsq(plane, z, rcond=None)[0][:2]):.1%}"
        return Finding("floor", text, "", "set dimensions to 3")
    if np.abs(beacon_z - stated).max() < _LEAST:
        text = f"the transducer's height is {abs(z[0] - stated):.2f} m from the beacons', not level with them"
        return Finding("height", text, "", "give each beacon's z in the table, and set height")
    text = f"the transducer's height is {z[0]:.2f} m, not {stated:g} m"
    return Finding("height", text, "", "set height, measured from the same level as the table's z")
