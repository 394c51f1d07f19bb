"""Sound data raises no warning, single beacons are named, and no input breaks a review."""

import math
import random
import re

import numpy as np
import pytest

from tdloc_ros.diagnose.fitting import Batch, Scene, Trial
from tdloc_ros.diagnose.rounds import gather
from tdloc_ros.diagnose.symptoms import relay
from tdloc_ros.intake import take_recording
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Echo, Imu, Mount, Ping, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.localizer import Localizer

REAL_RADIO = {"propagation_speed": 299_792_458, "range_sigma": 0.06, "lasting_sigma": 0.12, "constant_sigma": 0.08}


@pytest.mark.parametrize(
    "sim",
    [
        {"odometry_rate": 20, "gyro_bias": 0.02, "wheel_scale_error": 0.03, "offset_x": 0.3},
        {"beacons": paper_hall(), "multipath": 0.15, "dropout": 0.15},
        {"polled": True, "speed": 1},
        {"beacons": paper_hall(), "height": 0, "polled": True, "transducers": "a=0.3,0,0;b=-0.3,0,0", "in_turn": True},
        {**REAL_RADIO, "range_offset": 0.25, "seed": 1},
        {**REAL_RADIO, "range_scale_error": 0.07, "odometry_rate": 20, "seed": 2},
        {**REAL_RADIO, "range_offset": -0.2, "trajectory": "shuttle", "seed": 3},
    ],
)
def test_sound_data_raises_no_warning(case, sim):
    assert case(26, **sim).warnings() == []


def test_biased_silent_and_unknown_beacons_are_named_and_no_others(case):
    run = case(16, paper_hall(), height=0, bias="b4=0.21,b7=-0.15")
    run.beacons = Beacons([*run.beacons.ids[:8], "spare", "far"], [*run.beacons.positions, (40, 0, 0)])
    findings = {finding.cause: finding for finding in run.warnings()}
    assert set(findings) == {"bias", "silent", "unknown ids"}
    biases = re.fullmatch(r"b4 reads (\S+) m long and b7 reads (\S+) m short", findings["bias"].text).groups()
    assert list(map(float, biases)) == pytest.approx([0.21, 0.15], abs=0.04)
    assert (findings["silent"].text, findings["unknown ids"].text[-4:]) == ("spare is silent", "'b9'")


@pytest.mark.parametrize(
    ("cause", "sim"),
    [("shared error", {"trigger_jitter": 0.1}), ("shared error", {"clock_drift": 5e-5}), ("wind", {"wind_x": 8.0})],
)
def test_what_the_tracker_copes_with_is_only_noted(case, cause, sim):
    run = case(20, one_way=True, range_sigma=0.005, **sim)
    assert run.warnings() == []
    assert cause in [finding.cause for finding in run.localizer.findings]


def test_side_is_not_advised_where_it_is_set():
    mirror = Problem("mirror", "the beacons heard share a plane")
    assert ["side" in relay(mirror, Settings(side=side)).advice for side in ("none", "below")] == [True, False]


def test_too_few_echoes_explain_why_there_is_no_position(case):
    run = case(3).edit(Ping, lambda ping: ping._replace(echoes=ping.echoes[:1]))
    assert run.verdict().text == "no fix: too few echoes"


def test_a_problem_is_a_finding_while_it_lasts_and_stays_in_the_verdict(case):
    run = case(16, blackout_period=9, blackout_duration=3, stale=True)
    run.inputs = run.inputs[:150]
    assert "stale" in [finding.cause for finding in run.warnings()]
    assert not run.localizer.findings


def test_it_makes_no_difference_when_the_review_is_done(case):
    run = case(5, odometry_rate=20).table(lambda table: table[[1, 0, 2, 3]])
    tracks = []
    for prompt in (True, False):
        localizer, track = Localizer(run.beacons, run.settings), []
        for item in run.inputs:
            if not isinstance(item, Ping):
                localizer.add(item)
            elif estimate := localizer.add_ping(item).estimate:
                track.append([*estimate.position, *estimate.covariance.diagonal()])
            if prompt:
                localizer.review()
        tracks.append(track)
    assert tracks[0] == tracks[1] != []


def test_the_fit_s_jacobians(case):
    run = case(3)
    pings = [event.echoes for event in take_recording(run.inputs, run.beacons, run.settings).stretches[0]]
    scene, random = (
        Scene(gather(pings, run.beacons, run.settings, most=10), run.beacons, run.settings),
        np.random.default_rng(0),
    )
    trial = Trial(None, spread=[1, 1], moves=random.normal(size=(4, 3, 2)), lengthens=random.normal(size=(1, 4, 2)))
    batch = Batch([trial], scene)
    own, shared = batch.own_start, random.normal(0, 0.1, batch.shared_start.shape)
    rows = batch.linearize(own, shared)
    assert -differentiate(lambda at: batch.linearize(at, shared).residual, own) == pytest.approx(rows.by_own, abs=1e-5)
    by_shared = differentiate(lambda at: batch.linearize(own, at).residual, shared)
    assert -by_shared == pytest.approx(rows.by_shared, abs=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(0, 12, 2))
def test_no_input_makes_it_raise(seed):
    chance = random.Random(seed)
    odd = [math.nan, math.inf, -1.0, 0.0, 1e-300, 1e-9, 1e20, 1e300]
    tables = paper_hall(), Beacons(["b1", "b2", "b3", "b4"], [(0, 0)] * 4), Beacons(["b1"], [(0, 0)])
    localizer = Localizer(tables[seed % 3], Settings(dimensions=2 + seed % 4 // 2))

    def value(usual):
        return chance.choice(odd) if chance.random() < seed / 20 else chance.uniform(0, usual)

    for number in range(80):
        stamp = chance.choice([0, 10**30, -5]) if chance.random() < seed / 200 else number * 10**8
        localizer.add(WheelOdometry(stamp, value(1), value(1), value(1)))
        localizer.add(Imu(stamp, (value(1), value(1), value(10)), (value(1), value(1), value(1))))
        localizer.add(Mount("", (value(1), value(1), value(1))))
        localizer.add_ping(
            Ping(stamp, [Echo(f"b{chance.randrange(6)}", value(0.06), value(0)) for _ in range(9)], value(0))
        )
    assert localizer.conclude()


def test_one_beacon_whose_echoes_are_often_late_is_named(case):
    run = case(7, paper_hall(), height=0)
    for ping in run.inputs[::3]:
        ping.echoes[4] = Echo("b5", ping.echoes[4].delay + 0.004)
    assert run.verdict().text == "b5's echoes are often late"


def test_a_mirror_s_own_remedy_is_the_only_advice():
    finding = relay(Problem("mirror", "it may be heard by way of the ceiling; raise the tag"), Settings())
    assert finding.message == "mirror ambiguity: it may be heard by way of the ceiling; raise the tag"
