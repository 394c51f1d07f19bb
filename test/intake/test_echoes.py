"""Stale repeats, values for no reply, time differences, and echoes with no ids."""

import math

import numpy as np
import pytest

from tdloc_ros.model.inputs import Arrival, Arrivals, Difference, Differences, Echo, Ping

COARSE = {"range_sigma": 0.002, "range_step": 0.03}
RADIO = {"range_sigma": 0.06, "propagation_speed": 299_792_458.0}


def count(run, start=0):
    return sum(heard.echoes.size for heard in run.heard[start:])


@pytest.mark.parametrize(
    "sim",
    [
        {"polled": True},
        {"polled": True, "speed": 0.25},
        {"polled": True, "range_step": 0.001},
        {"polled": True, "range_step": 0.01, **RADIO},
        {"dropout": 0.4},
    ],
    ids=["one new range a ping", "creeping", "in millimetres", "radio in centimetres", "lost echoes"],
)
def test_a_device_that_resends_old_ranges_gives_only_its_new_ones(drive, sim):
    stale, fresh = drive(10, stale=True, **sim).take(), drive(10, **sim).take()
    assert count(stale, start=10) == pytest.approx(count(fresh, start=10), rel=0.05)
    assert {problem.message[:29] for problem in stale.problems} == {"the device repeats old ranges"}
    assert not fresh.problems


def test_frozen_ranges_are_left_out_and_named(drive):
    run = drive(12, blackout_period=10, blackout_duration=6, stale=True).take()
    assert [heard.echoes.size for heard in run.heard[39:101]] == [9] + [0] * 60 + [9]
    assert "frozen" in run.problems[20].message


@pytest.mark.parametrize(
    "sim",
    [{"range_step": 0.01}, {"range_step": 0.05}, {"polled": True}, {"multipath": 0.15, "dropout": 0.1}],
    ids=["flickering", "constant", "polled", "multipath"],
)
def test_a_parked_vehicle_keeps_its_coarse_ranges(drive, sim):
    run = drive(12, speed=0, **{**COARSE, **sim}).take(range_sigma=0.015)
    assert count(run, start=20) > 0.95 * sum(len(ping.echoes) for ping in run.pings[20:])
    assert not run.problems
    assert run.heard[-1].repeated


@pytest.mark.parametrize("ranges", [COARSE, {"delay_sigma": 0}], ids=["coarse", "exact"])
def test_so_does_one_that_stops(drive, ranges):
    run = drive(10, commands={0: (1, 0.3), 4: (0, 0)}, **ranges).take(range_sigma=0.015)
    assert all(heard.echoes.size == 9 for heard in run.heard[70:])


@pytest.mark.parametrize("polled", [False, True])
def test_a_fixed_value_for_no_reply_is_left_out(drive, polled):
    run = drive(4, polled=polled)
    unanswered = {"b2", "b3"}
    pings = [
        ping._replace(
            echoes=[echo._replace(delay=200 / 343) if echo.beacon in unanswered else echo for echo in ping.echoes]
        )
        for ping in run.pings
    ]
    run.take(pings)
    assert max(heard.echoes.ranges.max(initial=0) for heard in run.heard[3:]) < 20
    assert set(run.causes) == {"no reply"}
    assert "100 m" in run.problems[0].message


def test_equal_ranges_in_a_symmetric_site_are_no_such_value(drive):
    run = drive(0)
    middle = run.beacons.positions.mean(axis=0)
    echoes = [
        Echo(name, 2 * math.dist(middle, at) / 343 + 1e-3)
        for name, at in zip(run.beacons.ids, run.beacons.positions, strict=True)
    ]
    assert (count(run.take([Ping(0, echoes)])), run.problems) == (9, [])


def test_a_difference_is_two_echoes_with_a_clock_of_their_own(drive):
    differences = [Difference("b3", "b1", -1.5), Difference("b1", "b2", 2.0, 0.04), Difference("b1", "b1", 0.0)]
    run = drive(0).take([Differences(0, [*differences, Difference("b1", "b4", math.nan)])], range_sigma=0.1)
    echoes = run.heard[0].echoes
    assert (echoes.beacon.tolist(), echoes.clock.tolist(), echoes.one_way) == ([2, 0, 0, 1], [0, 0, 1, 1], True)
    assert echoes.ranges[::2] - echoes.ranges[1::2] == pytest.approx([-1.5, 2.0])
    assert np.hypot(echoes.range_sigma[::2], echoes.range_sigma[1::2]) == pytest.approx([0.1, 0.2])
    assert run.causes == ["same beacon", "not finite"]


def test_arrivals_share_one_clock(drive):
    arrivals = [Arrival("b2", 5.01, 1e-8), Arrival("b1", 5.0), Arrival("b1", 5.02), Arrival("b3", 900.0)]
    run = drive(0).take([Arrivals(0, arrivals)], range_sigma=0.1)
    echoes = run.heard[0].echoes
    assert (echoes.beacon.tolist(), echoes.clock.tolist()) == ([0, 1], [0, 0])
    assert [*echoes.ranges, *echoes.range_sigma] == pytest.approx([0, 3.43, 0.1, 0.0343])
    assert run.causes == ["too long", "duplicate"]


def test_echoes_with_no_id_are_kept_apart(drive):
    run = drive(0).take([Ping(0, [Echo("", 0.03), Echo("b1", 0.02), Echo("", 0.01), Echo("", -1.0)], offset=0.005)])
    (heard,) = run.heard
    assert (heard.echoes.delay.tolist(), heard.unlabelled.delay.tolist()) == ([0.02], [0.01, 0.03])
    assert [*heard.echoes.offset, *heard.unlabelled.offset] == [0.005] * 3
    assert run.causes == ["not positive"]
