"""Every beacon of a survey, with what the user knows of it, and the recording read against them."""

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import Recording, gather
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input, Mount, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.drive import first_problem, refuse_unusable
from tdloc_ros.site.survey.stations import Ranges

_log = logging.getLogger(__name__)
_FEW = 0.01  # the share of unusable echoes that is not worth a warning
_FEWEST_ECHOES = 5  # an id that is heard less often is most likely a garbled one


class Table(NamedTuple):
    """M beacons: the user's in their order, and then those that were only heard. NaN is a blank."""

    ids: list[str]
    positions: Floats  # (M, 3) m
    latencies: Floats  # (M,) s

    @property
    def known(self) -> Mask:
        """(M,) which have x and y."""
        return self.whole(2)

    def whole(self, dimensions: int) -> Mask:
        """(M,) which need no survey: in 2-D, a blank z has a default."""
        return np.asarray(np.isfinite(self.positions[:, :dimensions]).all(1))

    def names(self, chosen: Mask) -> list[str]:
        """The ids of the `chosen` (M,)."""
        return [self.ids[row] for row in np.flatnonzero(chosen)]


def make_table(inputs: Sequence[Input], known: Mapping[str, Sequence[float]]) -> Table:
    """`known` maps an id to its x, y, z and latency, or to the first few of them."""
    heard = Counter(echo.beacon for item in inputs if isinstance(item, Ping) for echo in item.echoes)
    if not heard:
        raise InputError("the recording has no echo")
    new = [name for name, count in heard.items() if name not in known and count >= _FEWEST_ECHOES]
    ids = [*known, *sorted(new, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))]
    if not ids:
        raise InputError(f"no beacon is heard even {_FEWEST_ECHOES} times; record a drive of a minute or so")
    values = np.full((len(ids), 4), np.nan)
    for row, (name, numbers) in enumerate(known.items()):
        values[row, : min(len(numbers), 4)] = numbers[:4]
        if len(numbers) > 4 or np.isinf(values[row]).any() or np.isnan(values[row, :2]).sum() == 1:
            raise InputError(f"beacon {name!r}: give x and y or neither, then z and latency, each finite or NaN")
    return Table(ids, values[:, :3], values[:, 3])


def read(inputs: Sequence[Input], table: Table, settings: Settings) -> tuple[Recording, Ranges]:
    """The usable echoes, and the same as ranges."""
    inputs = _one_unmounted(inputs)
    pings = [item for item in inputs if isinstance(item, Ping)]
    beacons = Beacons(table.ids, np.zeros((len(table.ids), 3)), np.nan_to_num(table.latencies))
    if not settings.max_range:  # its default goes by the site's width, for which the usual range must stand in
        usual = np.median([e.delay for ping in pings for e in ping.echoes if 0 < e.delay < math.inf] or [0.0])
        settings = settings.changed(max_range=max(50.0, 20 * float(usual) * settings.propagation_speed / 2))
    recording = gather(inputs, beacons, settings)

    heard = sum(len(ping.echoes) for ping in pings)
    if len(recording.delay) < (1 - _FEW) * heard:
        if not len(recording.delay):
            refuse_unusable(pings, beacons, settings)
        reason = problem.message if (problem := first_problem(pings, beacons, settings)) else "repeats"
        _log.warning(f"{heard - len(recording.delay):,} of {heard:,} echoes cannot be used; the first: {reason}")

    time = recording.times[recording.ping] + (0 if settings.one_way else recording.delay / 2)
    metres = (recording.delay - beacons.latencies[recording.beacon]) * recording.speed[recording.ping] / 2
    order = np.argsort(time, kind="stable")
    columns = time, recording.ping, recording.transducer[recording.ping], recording.beacon, metres
    return recording, Ranges._make(column[order] for column in columns)


def _one_unmounted(inputs: Sequence[Input]) -> Sequence[Input]:
    """Transducers with no mount would all be taken for one, so keep only the one that hears most."""
    mounted = {item.frame for item in inputs if isinstance(item, Mount)}
    echoes: Counter[str] = Counter()
    for item in inputs:
        if isinstance(item, Ping) and item.transducer not in mounted:
            echoes[item.transducer] += len(item.echoes)
    if len(echoes) < 2:
        return inputs
    (kept, _), *others = echoes.most_common()
    _log.warning(f"the transducers' places on the vehicle are not given, so only the pings of {kept!r} are used")
    dropped = {name for name, _ in others}
    return [item for item in inputs if not (isinstance(item, Ping) and item.transducer in dropped)]
