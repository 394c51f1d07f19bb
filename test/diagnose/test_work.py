"""The diagnosis works seldom, and a little at a time. Work is counted here, and timed in the benchmarks."""

import numpy as np
import pytest

from tdloc_ros.diagnose import comparison
from tdloc_ros.diagnose.schedule import CONTENT, Schedule
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.update import EchoOutcome, TrackState, Update
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.localizer import Localizer


@pytest.fixture
def batches(monkeypatch):
    """The number of trials in each batch that the comparison fits."""
    sizes, fit_trials = [], comparison.fit_trials

    def count(trials, scene):
        sizes.append(len(trials))
        return fit_trials(trials, scene)

    monkeypatch.setattr(comparison, "fit_trials", count)
    return sizes


def list_reviews(rate, seconds, is_astray=lambda time: False):
    """The times at which a schedule calls for a review, where each finds all well."""
    schedule, times = Schedule(), []
    for time in (np.arange(round(rate * seconds)) / rate).tolist():
        echoes = [EchoOutcome("a", 0.0, True), EchoOutcome("b", 0.0, not is_astray(time))]
        update = Update(round(time * NANOSECONDS), TrackState.TRACKING, None, None, echoes, (), 343.0)
        if schedule.count(update, noise=0.01):
            times.append(time)
            schedule.begin()
            schedule.plan(CONTENT, changed=False, doubtful=False)
    return times


def test_reviews_follow_the_time_and_not_the_count_of_pings():
    slow, fast = list_reviews(10, 30), list_reviews(200, 30)
    assert slow == pytest.approx([0.8, 4, 17], rel=0.05)
    assert fast == pytest.approx(slow, rel=0.05)


@pytest.mark.parametrize("rate", [10, 200])
def test_a_beacon_that_stays_astray_is_looked_at_within_a_second_and_strays_are_not(rate):
    routine, random = list_reviews(rate, 25), np.random.default_rng(0)
    assert list_reviews(rate, 25, lambda time: random.random() < 0.2) == routine
    assert list_reviews(rate, 25, lambda time: time > 22) == [*routine, pytest.approx(22.7, abs=0.2)]


def test_a_beacon_that_comes_and_goes_gets_ever_fewer_reviews():
    assert np.diff(list_reviews(10, 120, lambda time: time % 2 < 1))[-5:].min() > 9.9


@pytest.mark.parametrize("multipath", [0.2, 0.4])
def test_late_echoes_are_no_fault_and_no_explanation_is_tried(case, batches, multipath):
    run = case(14, paper_hall(), height=0, multipath=multipath)
    assert run.warnings() == []
    assert set(batches) == {1}
    assert max(update.estimate.covariance[0, 0] for update in run.updates[20:]) < 0.05**2


def test_one_ping_is_followed_by_one_batch_at_most(case, batches):
    run = case(5).table(lambda table: table[[1, 0, 2, 3]])
    localizer, counts = Localizer(run.beacons, run.settings), []
    for ping in run.inputs:
        localizer.add_ping(ping)
        localizer.review()
        counts.append(len(batches))
    assert [finding.cause for finding in localizer.findings] == ["swap"]
    assert np.diff(counts).max() == 1
