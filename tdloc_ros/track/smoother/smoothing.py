"""Smooth a recording: run the localizer, then fit one track to all that it wrote in its history."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.sensors.motion import ACCELERATION
from tdloc_ros.sensors.range_errors import RangeErrors
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.track.estimate import extrapolate, to_estimate
from tdloc_ros.track.history import Answer, FilterHistory, Stretch
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother.chain import Node, first_stamp_ns, make_chain
from tdloc_ros.track.smoother.passes import Smoothed, smooth_once
from tdloc_ros.track.smoother.retune import retune

Watch = Callable[[Iterable[Update]], Iterable[Update]]
Progress = Callable[[Iterable[Any], int], Iterable[Any]]  # passes on a known number of steps


def smooth(
    inputs: Iterable[Input],
    beacons: Beacons,
    settings: Settings,
    *,
    watch: Watch = iter,
    progress: Progress = lambda steps, count: steps,
    localizer: Localizer | None = None,
) -> list[Estimate]:
    """An estimate for each ping where the position is known, using later pings as well as earlier ones.

    A localizer runs first: give your own to read its findings afterwards. Its updates pass through `watch`, and the
    steps of each pass through `progress`.
    """
    localizer = localizer or Localizer(beacons, settings)
    localizer.configure(settings.changed(tracking=True))
    localizer.history = history = FilterHistory()
    localizer.reset()
    deque(watch(replay(localizer, inputs)), maxlen=0)
    localizer.conclude()
    localizer.history = None
    smoothed = (estimate for stretch in history.stretches for estimate in _smooth_stretch(stretch, progress))
    return [estimate for estimate in map(localizer.cover, smoothed) if estimate]


def _smooth_stretch(stretch: Stretch, progress: Progress) -> Iterator[Estimate]:
    setup, errors = stretch.setup, stretch.errors
    if not (stretch.last_steps and setup and errors):
        return
    answers = [answer for stamp_ns in sorted(stretch.answers) for answer in stretch.answers[stamp_ns]]
    nodes = make_chain(stretch.last_steps[0], setup)
    errors = RangeErrors(errors.variances, errors.blocks, errors.noise, roughness=errors.roughness)
    for _ in range(tuning.SMOOTHING_PASSES - 1):
        errors = retune(nodes, progress(smooth_once(nodes, errors, setup), len(nodes)), errors, setup)
    estimates = [_estimate(result, setup) for result in progress(smooth_once(nodes, errors, setup), len(nodes))][::-1]

    stamps = [node.step.stamp_ns for node in nodes]
    for answer, unsettled in zip(answers, _list_unsettled(answers), strict=True):
        row = min(bisect_left(stamps, answer.stamp_ns), len(nodes) - 1)
        row = bisect_left(stamps, stamps[row] + 1) - 1  # the last of several steps at one stamp
        node, estimate = nodes[row], estimates[row]
        if estimate and not unsettled and _is_borne_out(node, answer):
            yield extrapolate(estimate, node.about[ACCELERATION], answer.stamp_ns)
        elif answer.estimate and not node.step.starts:
            yield answer.estimate


def _list_unsettled(answers: list[Answer]) -> list[bool]:
    """Where the vehicle had a twin, hindsight knows which was real only if the echoes went on to rule the twin out.

    Twins that came together again, as at a mirror, or that lasted to the end, were never told apart.
    """
    flags, unsettled = [], False
    later: float | None = 0.0
    for answer in reversed(answers):
        if answer.twin is None:
            unsettled = False
        elif later is not None and later <= tuning.APART:
            unsettled = True
        elif later is None:
            unsettled = answer.twin <= tuning.APART
        flags.append(unsettled)
        later = answer.twin
    return flags[::-1]


def _is_borne_out(node: Node, answer: Answer) -> bool:
    """Whether a step speaks for a ping. One that had no live estimate needs most of the step's echoes to fit."""
    step = node.step
    if step.starts and answer.stamp_ns < first_stamp_ns(step):
        return False
    return bool(answer.estimate) or (node.used is not None and 2 * node.used.sum() > len(node.used))


def _estimate(result: Smoothed, setup: Setup) -> Estimate | None:
    """None where the arithmetic has not held."""
    (xx, xy), (_, yy) = result.covariance[:2, :2].tolist()
    if not (np.isfinite(result.mean).all() and xx > 0 and xx * yy > xy * xy):
        return None
    step = result.node.step
    return to_estimate(step.stamp_ns, step.layout, result.mean, result.covariance, step.body, setup, "smoothed")
