"""Smooth a recording: run the localizer, then fit one track to everything it saw."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.track.estimate import to_estimate
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.search.mirror import is_ambiguous
from tdloc_ros.track.sensors.range_errors import RangeErrors
from tdloc_ros.track.smoother.chain import Trails
from tdloc_ros.track.smoother.fit import fit
from tdloc_ros.track.smoother.passes import Node
from tdloc_ros.track.smoother.sessions import sessions_of
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.tracker import Tracker

Watch = Callable[[Iterable[Update]], Iterable[Update]]


@dataclass
class _Session:
    """What the localizer made of a stretch in which time only runs forward."""

    stepper: Stepper
    trails: Trails = field(default_factory=Trails)
    errors: RangeErrors | None = None  # the last leader's
    live: list[tuple[int, Estimate | None]] = field(default_factory=list)  # for each ping
    unsettled: int = 0  # of the last pings, for which a mirror image still fits as well


def smooth(
    inputs: Iterable[Input],
    beacons: Beacons,
    settings: Settings,
    *,
    watch: Watch = iter,
    localizer: Localizer | None = None,
) -> list[Estimate]:
    """An estimate for each ping where the position is known, using later pings as well as earlier ones.

    A localizer runs first: give your own to read its findings afterwards. Its updates pass through `watch`, which may
    count problems or show progress.
    """
    tracker, sessions = localizer or Localizer(beacons, settings), list[_Session]()
    tracker.configure(settings.changed(tracking=True))

    def updates() -> Iterator[Update]:
        for items in sessions_of(list(inputs), settings):
            tracker._intake.reset()
            tracker._tracker = Tracker(beacons, tracker.settings, history=True)
            history = tracker._tracker._history
            sessions.append(session := _Session(history.tracker.stepper))
            for update in replay(tracker, items):
                newest, session.stepper = history.timeline.entries[-1], history.tracker.stepper
                session.trails.add(newest.tracks, newest.ping and newest.ping.heard)
                if not tracker._diagnosis.discredited:
                    session.live.append((update.stamp_ns, update.estimate))
                if leader := newest.tracks.leader:
                    session.errors = leader.track.errors
                    unsettled = not update.estimate and is_ambiguous(newest.tracks.hypotheses)
                    session.unsettled = session.unsettled + 1 if unsettled else 0
                yield update

    for _ in watch(updates()):
        pass
    return [estimate for session in sessions for estimate in _smoothed(session)]


def _smoothed(session: _Session) -> Iterator[Estimate]:
    """Where the localizer had no answer, a ping gets one only if its echoes fit the smoothed track."""
    steps = session.trails.chain()
    nodes = fit(steps, session.stepper, session.errors) if steps and session.errors else []
    by_stamp = {node.step.stamp_ns: node for node in nodes}
    for stamp_ns, live in session.live[: len(session.live) - session.unsettled]:
        node = by_stamp.get(stamp_ns)
        if node and _is_sound(node) and (live or (node.used is not None and 2 * node.used.sum() > len(node.used))):
            yield _estimate(node, session.stepper)
        elif live:
            yield live


def _is_sound(node: Node) -> bool:
    """Whether the arithmetic has held."""
    assert node.covariance is not None
    (xx, xy), (_, yy) = node.covariance[:2, :2].tolist()
    return bool(np.isfinite(node.about).all()) and xx > 0 and xx * yy > xy * xy


def _estimate(node: Node, stepper: Stepper) -> Estimate:
    assert node.covariance is not None
    step, origin = node.step, stepper.vehicle.mounts.origin
    return to_estimate(
        step.stamp_ns, step.layout, node.about, node.covariance, step.body, origin, stepper.settings, "smoothed"
    )
