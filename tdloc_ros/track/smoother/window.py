"""Smooth the filter's history a window at a time, so that a recording of any length takes the same memory.

Each window goes on from the belief that the last one had at their seam, so nothing of the past is lost. Its newest
steps only give it hindsight, and are smoothed again with the next.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from tdloc_ros.model import tuning
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.sensors.range_errors import RangeErrors
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.track.history import FilterStep, Stretch
from tdloc_ros.track.smoother.answers import answer_anew, hand_out_answers
from tdloc_ros.track.smoother.chain import Node, list_ancestors, make_chain
from tdloc_ros.track.smoother.passes import Smoothed, smooth_once
from tdloc_ros.track.smoother.retune import first_sizes, retune

Progress = Callable[[Iterable[Any], int], Iterable[Any]]  # passes on a known number of steps


class Window:
    """The part of a stretch that has not been smoothed yet."""

    def __init__(self, stretch: Stretch, progress: Progress) -> None:
        self._stretch, self._progress = stretch, progress
        self._seam: Smoothed | None = None  # the last step that has been given out
        self._seam_step: FilterStep | None = None  # the same, as the filter wrote it

    def is_full(self) -> bool:
        """While the vehicle is lost or has a twin, later pings may yet say where it was, so the window grows."""
        stretch = self._stretch
        if not (stretch.last_steps and stretch.answers):
            return False
        newest = next(reversed(stretch.answers.values()))[-1]
        is_settled = newest.estimate and newest.estimate.status == "tracking" and newest.twin is None
        length = sum(1 for _ in stretch.last_steps[0].walk_back())
        return length > (tuning.WINDOW_STEPS if is_settled else tuning.LONGEST_WINDOW)

    def smooth(self, *, is_last: bool) -> list[Estimate]:
        """The estimates up to a new seam, or to the end. The history forgets their steps."""
        stretch = self._stretch
        setup, learnt = stretch.setup, stretch.errors
        if not (stretch.last_steps and setup and learnt) or stretch.last_steps[0] is self._seam_step:
            return []
        steps = list_ancestors(stretch.last_steps[0])
        until_ns = math.inf if is_last else steps[-tuning.HINDSIGHT_STEPS :][0].stamp_ns
        seam_row = bisect_right(steps, until_ns, key=lambda step: step.stamp_ns) - 1
        past = self._seam if steps[0] is self._seam_step else None
        self._seam_step = steps[seam_row]
        if not (past or steps[0].starts):  # a rival has taken the lead, whose past is not what was given out
            steps[0] = replace(steps[0], starts=True, conditions=(), checks=())
        chain = make_chain(steps, setup)
        nodes = chain[1:] if past else chain
        hand_out_answers(stretch.list_answers(), nodes, until_ns)
        stretch.forget_until(until_ns)

        track: list[Estimate] = []
        for result in self._fit(past, nodes, learnt, setup):
            if result.node is chain[seam_row]:
                self._seam = result
            track += reversed(answer_anew(result, setup))
        return track[::-1]

    def _fit(self, past: Smoothed | None, nodes: list[Node], learnt: RangeErrors, setup: Setup) -> Iterable[Smoothed]:
        """The last pass, which goes backward."""
        errors = first_sizes(learnt, setup)
        for _ in range(tuning.SMOOTHING_PASSES - 1):
            errors = retune(nodes, self._progress(smooth_once(past, nodes, errors, setup), len(nodes)), errors, setup)
        return self._progress(smooth_once(past, nodes, errors, setup), len(nodes))
