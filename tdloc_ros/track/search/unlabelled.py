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
from tdloc_ros.solve.unlabelled import Labelling, find_labellings
from tdloc_ros.track.search.hypotheses import Hypothesis, Twin, rank
from tdloc_ros.track.search.integrity import Integrity
from tdloc_ros.track.search.outcomes import follow
from tdloc_ros.track.search.start import begin_track
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track


def start_unlabelled(stepper: Stepper, heard: Heard, earlier: Track | None) -> list[Hypothesis]:
    """One ping seldom settles it, so all are twins, and each is in doubt until later pings bear it out."""
    assert heard.unlabelled
    labellings = find_labellings(heard.echoes, heard.unlabelled, stepper.setup.beacons, stepper.setup.settings)
    return [
        _begin(stepper, heard, labelling, earlier)._replace(
            integrity=Integrity(
                divergence=tuning.UNLABELLED_ODDS - min(labelling.log_likelihood, tuning.MOST_EVIDENCE)
            ),
            weight=labelling.log_likelihood,
            twin=Twin(heard.stamp_ns, number),
        )
        for number, labelling in enumerate(labellings)
    ]


def is_check_due(leader: Hypothesis, heard: Heard, unchecked: float, setup: Setup) -> bool:
    """Whether the leader leaves enough echoes unexplained for another position to do better."""
    assert heard.unlabelled
    possible = min(heard.unlabelled.size, len(setup.beacons))
    if _is_new(leader):
        return leader.result.used_count < possible
    return unchecked >= tuning.CHECK_PERIODS[1] and 3 * leader.result.used_count < 2 * possible


def check_unlabelled(stepper: Stepper, hypotheses: list[Hypothesis], heard: Heard) -> list[Hypothesis]:
    """The ranked hypotheses, with a track for each fresh labelling that explains more echoes than any of them.

    A layout that is symmetric in part has false tracks that go on fitting some of the echoes, and the first ping may
    have missed the true one. So a new leader must outdo these as its twins before it gives an estimate.
    """
    assert heard.unlabelled
    leader, setup = hypotheses[0], stepper.setup
    explained = heard.echoes.size + max(each.result.used_count for each in hypotheses)
    fresh: list[Hypothesis] = []
    for labelling in find_labellings(heard.echoes, heard.unlabelled, setup.beacons, setup.settings):
        if labelling.echoes.size <= explained or len(fresh) == tuning.MOST_HYPOTHESES:
            continue
        way = _begin(stepper, heard, labelling, None)
        way = way._replace(track=way.track.succeed(leader.track))
        if leader.twin and _is_new(leader):
            number = max(each.twin.number for each in [*hypotheses, *fresh] if each.twin) + 1
            fresh.append(
                way._replace(
                    integrity=leader.integrity, weight=leader.weight - 1, twin=Twin(leader.twin.parted_ns, number)
                )
            )
        else:
            fresh.append(
                way._replace(integrity=Integrity(), weight=leader.weight + tuning.TENTATIVE_ODDS[0], tentative=1)
            )
    return rank([*hypotheses, *fresh])


def _is_new(hypothesis: Hypothesis) -> bool:
    return len(hypothesis.integrity.record) <= tuning.PROBATION


def _begin(stepper: Stepper, heard: Heard, labelling: Labelling, earlier: Track | None) -> Hypothesis:
    return begin_track(stepper, Batch.of([heard._replace(echoes=labelling.echoes)]), labelling.start, earlier)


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
        clutter=max(1.0, tuning.FALSE_SHARE * echoes.size) / float(echoes.ranges.max()),
        detection=tuning.DETECTION,
    )
    outcomes = []
    for beacon, likelihood in assignments:
        found = beacon >= 0
        support = _support(likelihood, int(found.sum()), len(rows), setup.settings.dimensions - heard.echoes.size)
        integrity = parent.integrity.note(likelihood, support)
        if found.any():
            batch = Batch.of([heard._replace(echoes=_label(echoes.take(found), rows[beacon[found]], setup))])
            result = correct(belief, stepper.ranges(track, batch), only=np.ones(batch.size, bool))
        else:
            batch, nothing = candidates, np.zeros(candidates.size, bool)
            result = correct(belief, stepper.ranges(track, batch), only=nothing).undo(belief)
        outcome = Hypothesis(stepper.accept(track, batch, result), integrity, batch, result)
        outcomes.append(follow(parent, outcome, likelihood))
    return outcomes


def _support(likelihood: float, matched: int, in_reach: int, free: int) -> float:
    """What a ping says for a track's being right. Any track can follow `free` echoes, so those add nothing."""
    gain = likelihood - (in_reach - matched) * math.log(1 - tuning.DETECTION)
    return min(likelihood - gain * min(max(free, 0) / max(matched, 1), 1.0), tuning.MOST_EVIDENCE)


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
