import math

import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import Echo, Ping
from tdloc_ros.model.screening import screen

BEACONS = Beacons(["a", "b", "slow"], [(0, 0), (10, 0), (0, 10)], [0, 0, 0.1])
GOOD = Echo("a", 0.03)


def screened(*echoes, speed=0.0):
    return screen(Ping(7, echoes, speed), BEACONS, FixSettings())


@pytest.mark.parametrize(
    ("echo", "cause", "words"),
    [
        (Echo("b", math.nan), "not finite", "nan"),
        (Echo("b", math.inf), "not finite", "inf"),
        (Echo("b", -0.01), "not positive", "negative"),
        (Echo("b", 0.0), "not positive", "zero"),
        (Echo("slow", 0.05), "under latency", "reply latency"),
        (Echo("b", 30.0), "too long", "max_range"),
        (Echo("b", 3e-8), "too short", "only 5.1e-06 m"),
        (Echo("b", 1e300), "too long", "max_range"),
        (Echo("b", 0.03, -1.0), "bad variance", "variance"),
        (Echo("b", 0.03, math.nan), "bad variance", "variance"),
        (Echo("B", 0.03), "unknown beacon", "'B'"),
        (Echo("a", 0.04), "duplicate", "earliest"),
    ],
)
def test_a_bad_echo_is_dropped_alone_with_its_cause(echo, cause, words):
    echoes, (problem,) = screened(echo, GOOD)
    assert echoes.delay.tolist() == [GOOD.delay]
    assert problem.cause == cause
    assert words in problem.message


def test_echoes_come_out_in_table_order_with_their_own_variance():
    echoes, problems = screened(Echo("slow", 0.12, 4e-8), GOOD)
    assert not problems
    assert echoes.beacon.tolist() == [0, 2]
    assert echoes.sigma == pytest.approx([7.94e-5, 2e-4])
    assert echoes.ranges == pytest.approx([5.145, 3.43])


def test_more_than_256_echoes_are_refused_whole():
    assert screened(*[GOOD] * 256)[0].size == 1
    echoes, (problem,) = screened(*[GOOD] * 257)
    assert (echoes.size, problem.cause) == (0, "too many echoes")


@pytest.mark.parametrize(("sent", "used"), [(0.0, 343), (350.0, 350), (-1.0, 343), (math.nan, 343), (1e9, 343)])
def test_the_ping_s_speed_is_used_if_it_is_possible(sent, used):
    echoes, problems = screened(GOOD, speed=sent)
    assert echoes.speed == used
    assert bool(problems) == (sent not in (0, 350))
