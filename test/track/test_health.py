"""The figures behind /diagnostics."""

import math

import pytest

from tdloc_ros.model.inputs import Ping
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.health import Health


def summarise(drive, **settings):
    health = Health(drive.beacons)
    for update in drive.run(**settings):
        health.add(update)
    return health.summary()


def test_nothing_is_claimed_before_any_ping_or_after_a_reset(simulate):
    health = Health(paper_hall())
    health.add(simulate(0.1).run()[0])
    health.reset()
    summary = health.summary()
    assert (summary.pings, summary.suspects) == (0, {})
    assert all(map(math.isnan, [summary.ping_rate, summary.certified, *summary.beacons["b1"]]))


def test_a_sound_site_has_no_suspect_in_spite_of_multipath(simulate):
    summary = summarise(simulate(11, multipath=0.15, dropout=0.2))
    assert summary.suspects == {}
    assert summary.ping_rate == pytest.approx(10)
    assert summary.certified > 0.8
    assert summary.beacons["b2"].heard == pytest.approx(0.8, abs=0.12)
    assert summary.beacons["b2"].rejected == pytest.approx(0.15, abs=0.12)


@pytest.mark.parametrize(("polled", "tracking"), [(False, True), (False, False), (True, True)])
def test_a_biased_beacon_is_named(simulate, polled, tracking):
    summary = summarise(simulate(12, bias="b4=0.4", polled=polled), tracking=tracking)
    assert list(summary.suspects) == ["b4"]
    assert "rejected" in summary.suspects["b4"]
    assert "m long" in summary.suspects["b4"]
    assert summary.beacons["b4"].mean_residual == pytest.approx(0.4, abs=0.05)


def test_a_silent_beacon_is_named(simulate):
    drive = simulate(11).edit(Ping, 0.5, 11, lambda ping: ping._replace(echoes=ping.echoes[1:]))
    assert summarise(drive).suspects == {"b1": "is silent"}
