"""Every beacon of a survey, with what the user knows of it, and what is assumed of the rest."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose.finding import listed
from tdloc_ros.fit import tuning
from tdloc_ros.fit.excerpts import Excerpt
from tdloc_ros.fit.recording import Recording
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Arrivals, Differences, Mount, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.survey.keyframes import Keyframes
from tdloc_ros.site.survey.layout import Model

_NUMBERS = 5  # x, y, z, latency and sigma


class Table(NamedTuple):
    """M beacons: the user's in their order, and then those that were only heard. NaN is a blank."""

    ids: list[str]
    positions: Floats  # (M, 3) m
    latencies: Floats  # (M,) s
    sigma: Floats  # (M,) m, of each x and y that is given; 0 where they are exact

    @property
    def known(self) -> Mask:
        """(M,) which have x and y."""
        return self.whole(2)

    @property
    def position_sigma(self) -> Floats:
        """(M, 3) m, how well each coordinate is known: infinite for a blank."""
        return np.where(np.isnan(self.positions), np.inf, np.outer(self.sigma, [1, 1, 0]))

    def whole(self, dimensions: int) -> Mask:
        """(M,) which need no survey: in 2-D, a blank z has a default."""
        return np.asarray(np.isfinite(self.positions[:, :dimensions]).all(1))

    def names(self, chosen: Mask) -> list[str]:
        """The ids of the `chosen` (M,)."""
        return [self.ids[row] for row in np.flatnonzero(chosen)]

    def unplaced(self) -> Beacons:
        """All at the origin. A blank latency is that of the others, as beacons of one make are alike."""
        given = self.latencies[np.isfinite(self.latencies)]
        latencies = np.nan_to_num(self.latencies, nan=float(np.median(given)) if len(given) else 0.0)
        return Beacons(self.ids, np.zeros((len(self.ids), 3)), latencies)


class Blanks(NamedTuple):
    """What the user left out. Each is taken at its default, unless the echoes contradict that."""

    heights: Mask  # (M,), in 2-D
    latencies: Mask  # (M,)
    upward: float  # 1 if beacons off the level of the drive are above it, and -1 if below


def make_table(excerpts: Sequence[Excerpt], known: Mapping[str, Sequence[float]], replace: Collection[str]) -> Table:
    """`known` maps an id to its x, y, z, latency and sigma, or the first few.

    The row of a beacon to `replace` is forgotten, unless the user has updated it and blanked its x and y.
    """
    known = {spell_id(name): numbers for name, numbers in known.items()}
    replace = [spell_id(name) for name in replace]
    if strangers := [name for name in replace if name not in known]:
        raise InputError(f"the table has no {listed([repr(name) for name in strangers])} to replace")
    heard = _count_echoes(excerpts)
    often = {name for name, count in heard.items() if count >= tuning.FEWEST_ECHOES}
    new = sorted(often - set(known), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    ids = [name for name in known if name not in replace or name in often] + new
    if not ids:
        raise InputError(f"no beacon is heard even {tuning.FEWEST_ECHOES} times; record a drive of a minute or so")
    values = np.full((len(ids), _NUMBERS), np.nan)
    for name, row in zip(ids, values, strict=True):
        numbers = known.get(name, ())
        row[: len(numbers)] = numbers[:_NUMBERS]
        if len(numbers) > _NUMBERS or np.isinf(row).any() or np.isnan(row[:2]).sum() == 1:
            raise InputError(f"beacon {name!r}: give x and y or neither, then z, latency and sigma, each finite or NaN")
        if row[4] < 0:
            raise InputError(f"beacon {name!r}: its sigma, {row[4]:g} m, is negative")
        if name in replace and np.isfinite(row[0]):
            row[:] = np.nan
    return Table(ids, values[:, :3], values[:, 3], np.nan_to_num(values[:, 4]))


def _count_echoes(excerpts: Sequence[Excerpt]) -> Counter[str]:
    """Of each id. Raises `InputError` for measurements that cannot be surveyed."""
    inputs = [item for excerpt in excerpts for item in excerpt.inputs]
    heard = Counter(spell_id(echo.beacon) for item in inputs if isinstance(item, Ping) for echo in item.echoes)
    unlabelled = heard.pop("", 0)
    if not heard and any(isinstance(item, Differences | Arrivals) for item in inputs):
        raise InputError(
            "a survey needs ranges, and this recording has time differences of arrival; "
            "measure the positions, or survey a drive in a two-way mode, and then use tdloc calibrate"
        )
    if not heard and unlabelled:
        raise InputError("a survey needs to know which beacon gave each echo, and these have no ids; measure the site")
    if not heard:
        raise InputError("the recording has no echo")
    return heard


def pick_ranges(excerpts: Sequence[Excerpt]) -> tuple[list[Excerpt], list[str]]:
    """The excerpts without time differences, and with only one of the transducers that have no mount; any warning."""
    inputs = [item for excerpt in excerpts for item in excerpt.inputs]
    mounted = {item.frame for item in inputs if isinstance(item, Mount)}
    echoes: Counter[str] = Counter()
    for item in inputs:
        if isinstance(item, Ping) and item.transducer not in mounted:
            echoes[item.transducer] += len(item.echoes)
    best = max(echoes, key=echoes.__getitem__, default="")
    usable = mounted | {best}

    def is_usable(item: object) -> bool:
        return item.transducer in usable if isinstance(item, Ping) else not isinstance(item, Differences | Arrivals)

    kept = [excerpt._replace(inputs=list(filter(is_usable, excerpt.inputs))) for excerpt in excerpts]
    warning = f"the transducers' places on the vehicle are not given, so only the pings of {best!r} are used"
    return kept, [warning] if len(echoes) > 1 else []


def assume(table: Table, keyframes: Keyframes, recording: Recording, settings: Settings) -> tuple[Model, Blanks]:
    """In 2-D a blank height is near the given ones, or else the transducer's. In 3-D, heights wait for the frame."""
    heights, flat = table.positions[:, 2], settings.dimensions == 2
    blank = np.isnan(heights)
    usual = settings.height if blank.all() or not flat else float(np.median(heights[~blank]))
    beacons, sigma = np.zeros((2, len(table.ids), 4))
    beacons[:, 2] = np.where(blank, usual, heights)
    sigma[:, :2] = np.inf
    if not flat and blank[keyframes.sightings.beacon].any():
        sigma[:, 2] = np.inf
    elif abs(usual - settings.height) > recording.range_sigma:  # level with the drive, no height has a slope
        sigma[blank, 2] = max(tuning.HEIGHT_SIGMA, float(np.nanstd(heights)))

    points = np.zeros((len(keyframes.time), 4))
    first = recording.transducer[0]  # `height` is that of the first to ping
    points[:, 2] = settings.height + (recording.arms[:, 2] - recording.arms[first, 2])[keyframes.transducer]
    model = Model(settings.dimensions, beacons, sigma, points, keyframes.noise / 2)
    return model, Blanks(blank & flat, np.isnan(table.latencies), -1.0 if settings.side == "above" else 1.0)
