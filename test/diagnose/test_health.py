"""The figures behind /diagnostics."""

import math

import pytest

from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.health import Health


def summarise(run):
    health = Health(run.beacons)
    run.warnings()
    for update in run.updates:
        health.add(update)
    return health


def test_nothing_is_claimed_after_a_reset(case):
    health = summarise(case(0.3))
    health.reset()
    summary = health.summary()
    assert summary.pings == 0
    assert all(map(math.isnan, [summary.ping_rate, summary.certified, *summary.beacons["a"]]))


def test_the_shares_of_echoes_that_are_heard_and_rejected(case):
    summary = summarise(case(11, paper_hall(), height=0, multipath=0.15, dropout=0.2)).summary()
    assert summary.ping_rate == pytest.approx(10)
    assert summary.beacons["b2"].heard == pytest.approx(0.8, abs=0.12)
    assert summary.beacons["b2"].rejected == pytest.approx(0.15, abs=0.12)


@pytest.mark.parametrize("tracking", [True, False])
def test_a_beacon_s_bias_shows(case, tracking):
    summary = summarise(case(6, paper_hall(), height=0, bias="b4=0.4").told(tracking=tracking)).summary()
    assert summary.beacons["b4"].mean_residual == pytest.approx(0.4, abs=0.05)
