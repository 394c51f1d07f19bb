"""Echoes that name no beacon: each way to label them is a hypothesis."""

import math

import numpy as np

from tdloc_ros.filter.gating import correct
from tdloc_ros.intake.events import Heard
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.delay import sight
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.motion import POSITION
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.solve.assignment import assign_echoes
from tdloc_ros.solve.unlabelled import find_labellings
from tdloc_ros.track.search.hypotheses import Hypothesis, Twin
from tdloc_ros.track.search.integrity import Integrity
from tdloc_ros.track.search.outcomes import follow
from tdloc_ros.track.search.start import begin_track
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track


def start_unlabelled(stepper: Stepper, heard: Heard, earlier: Track | None) -> list[Hypothesis]:
    """One ping seldom settles it, so all are twins, and each is in doubt until later pings bear it out."""
    assert heard.unlabelled
    setup, ways = stepper.setup, []
    for number, labelling in enumerate(find_labellings(heard.echoes, heard.unlabelled, setup.beacons, setup.settings)):
        way = begin_track(stepper, Batch.of([heard._replace(echoes=labelling.echoes)]), labelling.start, earlier)
        integrity = Integrity(divergence=tuning.UNLABELLED_ODDS - labelling.log_likelihood)
        ways.append(
            way._replace(integrity=integrity, weight=labelling.log_likelihood, twin=Twin(heard.stamp_ns, number))
        )
    return ways


def associate(stepper: Stepper, hypothesis: Hypothesis, heard: Heard) -> list[Hypothesis]:
    """All that a hypothesis may become with a ping's unlabelled echoes, each with its weight."""
    assert heard.unlabelled
    setup, echoes = stepper.setup, heard.unlabelled
    rows, distances = _beacons_in_reach(setup, hypothesis.track, heard)
    expected = _label(echoes.take(np.zeros(len(rows), np.intp)), rows, setup).with_ranges(distances)
    candidates = Batch.of([heard._replace(echoes=expected)])
    parent = hypothesis._replace(track=stepper.advance(hypothesis.track, candidates))
    track, belief = parent.track, parent.track.belief

    linearized = stepper.ranges(track, candidates).linearize(belief.layout, belief.mean)
    assignments = assign_echoes(
        predicted=expected.delay * (echoes.speed / 2) - linearized.residuals,
        covariance=linearized.jacobian.dot(belief.covariance).dot(linearized.jacobian.T) + track.errors.shared,
        ranges=echoes.delay * (echoes.speed / 2),
        variances=np.square(echoes.range_sigma) * track.errors.noise.level,
        clutter=max(1.0, echoes.size - tuning.DETECTION * len(rows)) / float(echoes.ranges.max()),
        detection=tuning.DETECTION,
    )
    outcomes = []
    for beacon, likelihood in assignments:
        integrity, found = parent.integrity.note(likelihood, support=likelihood), beacon >= 0
        if found.any():
            batch = Batch.of([heard._replace(echoes=_label(echoes.take(found), rows[beacon[found]], setup))])
            result = correct(belief, stepper.ranges(track, batch), only=np.ones(batch.size, bool))
        else:
            batch, nothing = candidates, np.zeros(candidates.size, bool)
            result = correct(belief, stepper.ranges(track, batch), only=nothing).undo(belief)
        outcome = Hypothesis(stepper.accept(track, batch, result), integrity, batch, result)
        outcomes.append(follow(parent, outcome, likelihood))
    return outcomes


def _beacons_in_reach(setup: Setup, track: Track, heard: Heard) -> tuple[Indices, Floats]:
    """The nearest that are not much further than the longest echo, but for those that gave their id."""
    assert heard.unlabelled
    distances = sight(track.belief.mean[POSITION], setup.anchors)[0]
    distances[heard.echoes.beacon] = math.inf
    rows = np.argsort(distances)[: tuning.MOST_LINKS]
    reach = max(1.2 * float(heard.unlabelled.ranges.max()), distances[rows[0]])
    rows = np.sort(rows[distances[rows] <= reach])
    return rows, np.minimum(distances[rows], 1e9)


def _label(echoes: Echoes, rows: Indices, setup: Setup) -> Echoes:
    return echoes._replace(beacon=rows, anchor=setup.anchors[rows], latency=setup.beacons.latencies[rows])
