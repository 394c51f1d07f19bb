"""The state vector, built from named blocks that come and go with the sensors and beacons in use."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Indices


class Block(NamedTuple):
    """States that belong together."""

    name: str
    prior: tuple[float, ...]  # the variance of each when the block is added, about a mean of zero
    owner: tuple[int, ...] = ()  # tells blocks of one name apart


class Layout:
    """Which rows each block has. Equal layouts are one object, so what is derived from one can be cached."""

    def __init__(self, blocks: tuple[Block, ...]) -> None:
        self.blocks, self.size = blocks, 0
        self._rows: dict[Block, slice] = {}
        for block in blocks:
            self._rows[block] = slice(self.size, self.size + len(block.prior))
            self.size += len(block.prior)
        self.identity = np.eye(self.size)

    def __getitem__(self, block: Block) -> slice:
        return self._rows[block]

    def __contains__(self, block: Block) -> bool:
        return block in self._rows


@lru_cache(maxsize=32)
def layout_of(blocks: tuple[Block, ...]) -> Layout:
    """The layout with those blocks in that order."""
    return Layout(blocks)


@lru_cache(maxsize=32)
def shared_rows(first: Layout, second: Layout) -> tuple[Indices, Indices]:
    """Where each layout has the blocks that are in both."""
    both = [block for block in first.blocks if block in second]
    rows = [[row for block in both for row in range(each[block].start, each[block].stop)] for each in (first, second)]
    return np.array(rows[0], dtype=np.intp), np.array(rows[1], dtype=np.intp)
