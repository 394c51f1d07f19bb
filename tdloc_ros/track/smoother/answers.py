"""Which step speaks for each ping, and what it says in hindsight."""

from bisect import bisect_left, bisect_right

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.sensors.motion import ACCELERATION
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.track.estimate import extrapolate, to_estimate
from tdloc_ros.track.history import Answer
from tdloc_ros.track.smoother.chain import Node, first_stamp_ns
from tdloc_ros.track.smoother.passes import Smoothed


def hand_out_answers(answers: list[Answer], nodes: list[Node], until_ns: float) -> None:
    """Give each live answer up to that stamp to the next node, with whether its twin was never ruled out."""
    stamps = [node.step.stamp_ns for node in nodes]
    for answer, unsettled in zip(answers, _list_unsettled(answers), strict=True):
        if answer.stamp_ns <= until_ns:
            row = min(bisect_left(stamps, answer.stamp_ns), len(nodes) - 1)
            row = bisect_right(stamps, stamps[row]) - 1  # the last of several steps at one stamp
            nodes[row].answers += ((answer, unsettled),)


def answer_anew(result: Smoothed, setup: Setup) -> list[Estimate]:
    """The estimates for a node's pings. They take the place of its live ones, which it lets go of."""
    node, track = result.node, []
    estimate = _estimate(result, setup) if node.answers else None
    for answer, unsettled in node.answers:
        if estimate and not unsettled and _is_borne_out(node, answer):
            track.append(extrapolate(estimate, result.mean[ACCELERATION], answer.stamp_ns))
        elif answer.estimate and not node.step.starts:
            track.append(answer.estimate)
    node.answers = ()
    return track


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
