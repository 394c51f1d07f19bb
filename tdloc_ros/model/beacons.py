"""The fixed reflectors of a site."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.geodesy import Origin

MAX_BEACONS = 20_000  # one every 7 m over a square kilometre

# What pasting from a web page or a word processor leaves in a text, and nobody sees.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff", "")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u2010\u2011\u2013\u2212", "-")
    | {"\u2019": "'", "\u00b5": "\u03bc"}
)


@lru_cache(maxsize=4096, typed=True)  # every ping repeats the ids
def spell_id(name: object) -> str:
    r"""The one spelling of ids that look alike. An integer is its digits.

    >>> spell_id("Su\u0308d\u00a01") == "Süd 1", spell_id(7)
    (True, '7')
    """
    return unicodedata.normalize("NFC", str(name).translate(_LOOK_ALIKES))


class Beacons:
    """A table of beacons in the map frame. Ids are text: `007` is not `7`.

    >>> Beacons({"a": (0, 0), "b": (6, 0), "c": (0, 8)}).width
    10.0
    """

    def __init__(
        self,
        ids: Iterable[str | int] | Mapping[Any, Sequence[float]],
        positions: ArrayLike | None = None,
        latencies: ArrayLike = 0.0,
        *,
        origin: Origin | None = None,
    ) -> None:
        """`positions` is (M, 3), or (M, 2) for z = 0, in metres; or else `ids` maps each id to its position.

        `latencies` is (M,) or one for all, in seconds. `origin` says where the map lies on the globe.
        """
        self.ids = tuple(map(spell_id, ids))
        if len(self.ids) > MAX_BEACONS:
            raise InputError(f"{len(self.ids):,} beacons are past the limit of {MAX_BEACONS:,}")
        if positions is None and isinstance(ids, Mapping):
            positions = list(ids.values())
        self.positions = _as_positions(positions, len(self.ids))
        self.latencies: Floats = np.zeros(len(self.ids)) + np.asarray(latencies, dtype=float)
        self.positions.flags.writeable = self.latencies.flags.writeable = False
        self.origin = origin

        self.index = {name: row for row, name in enumerate(self.ids)}
        finite = np.isfinite(self.positions).all(axis=1) & np.isfinite(self.latencies)
        for row, name in enumerate(self.ids):
            if self.index[name] != row:
                raise InputError(f"beacon {name!r} is listed twice")
            if not finite[row]:
                raise InputError(f"beacon {name!r} has a position or latency that is not finite")
        self.width = float(np.linalg.norm(np.ptp(self.positions, axis=0)))  # m, the bounding box's diagonal

    def __len__(self) -> int:
        return len(self.ids)

    @lru_cache(maxsize=512)  # noqa: B019 (tables are few, and ping after ping hears the same beacons)
    def select(self, rows: tuple[int, ...]) -> tuple[Indices, Floats, Floats]:
        """Those rows, and their positions and latencies, as read-only arrays."""
        indices = np.array(rows, dtype=np.intp)
        arrays = indices, self.positions[indices], self.latencies[indices]
        for array in arrays:
            array.flags.writeable = False
        return arrays


def _as_positions(given: ArrayLike | None, count: int) -> Floats:
    need = "need at least one beacon, each with x, y and optionally z"
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{need}: as numbers, and as many for each") from None
    if not count or array.shape not in ((count, 2), (count, 3)):
        raise InputError(f"{need}; got shape {array.shape}")
    positions = np.zeros((count, 3))
    positions[:, : array.shape[1]] = array
    return positions
