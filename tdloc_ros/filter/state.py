"""The state vector, built from named blocks that come and go with the sensors and beacons in use."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tdloc_ros.model.arrays import Indices


@dataclass(frozen=True, eq=False)
class Block:
    """States that belong together. Two blocks are the same only if they are one object."""

    name: str
    prior: tuple[float, ...]  # the variance of each when the block is added, about a mean of zero
    owner: Any = None  # tells blocks of one name apart


class Layout(dict[Block, slice]):
    """Which rows each block has. The `coupled` ones come first; each later state changes by itself alone."""

    __hash__ = object.__hash__  # type: ignore[assignment]  # unlike other dicts, it never changes

    def __init__(self, coupled: tuple[Block, ...], independent: tuple[Block, ...]) -> None:
        self.coupled, self.independent = coupled, independent
        self.coupled_size = sum(len(block.prior) for block in coupled)
        self.size = 0
        for block in coupled + independent:
            self[block] = slice(self.size, self.size + len(block.prior))
            self.size += len(block.prior)
        self.identity = np.eye(self.size)


@lru_cache(maxsize=256)
def layout_of(coupled: tuple[Block, ...], independent: tuple[Block, ...]) -> Layout:
    """The layout with those blocks. Equal layouts are one object, so what is derived from one can be cached."""
    return Layout(coupled, independent)


@lru_cache(maxsize=64)
def shared_rows(first: Layout, second: Layout) -> tuple[Indices, Indices]:
    """Where each layout has the blocks that are in both."""
    both = [block for block in first if block in second]

    def rows_in(layout: Layout) -> Indices:
        return np.array([row for block in both for row in range(layout.size)[layout[block]]], dtype=np.intp)

    return rows_in(first), rows_in(second)
