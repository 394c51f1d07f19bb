"""Sound data raises no warning, single beacons are named, and no input breaks the checks or fills the memory."""

import math
import pickle
import random

import pytest

from tdloc_ros.diagnose import Diagnosis
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Echo, Imu, Mount, Ping, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.sim.hall import paper_hall

REAL_RADIO = {"propagation_speed": 299_792_458, "range_sigma": 0.06, "lasting_sigma": 0.12, "constant_sigma": 0.08}


def unlocated(ping, *problems):
    return Update(ping.stamp_ns, TrackState.ACQUIRING, None, None, (), problems, 343.0)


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
    findings = {finding.beacons: finding for finding in run.warnings()}
    assert set(findings) == {("b4",), ("b7",), ("spare",), ()}
    assert (findings["b4",].text[-4:], findings["b7",].text[-5:]) == ("long", "short")
    assert float(findings["b4",].text.split()[2]) == pytest.approx(0.21, abs=0.04)
    assert (findings["spare",].text, findings[()].text[-4:]) == ("spare is silent", "'b9'")


def test_too_few_echoes_explain_why_there_is_no_position(case):
    run = case(3).edit(Ping, lambda ping: ping._replace(echoes=ping.echoes[:1]))
    assert run.verdict().text == "no fix: too few echoes"


def test_a_problem_of_the_tracker_is_a_finding_while_it_lasts_and_stays_in_the_verdict():
    diagnosis, held = Diagnosis(paper_hall(), Settings()), []
    for number in range(100):
        diagnosis.add(ping := Ping(number * 10**8, []))
        diagnosis.observe(unlocated(ping, *[Problem("stale", "the ranges are frozen")] * (number == 5)))
        held.append("stale" in [finding.cause for finding in diagnosis.findings])
    assert (held[4], held[5], held[40], held[-1]) == (False, True, True, False)
    assert "the ranges are frozen" in [finding.text for finding in diagnosis.conclude()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_no_input_makes_it_raise(seed):
    chance = random.Random(seed)
    odd = [math.nan, math.inf, -1.0, 0.0, 1e-300, 1e-9, 1e20, 1e300]
    tables = paper_hall(), Beacons(["b1", "b2", "b3", "b4"], [(0, 0)] * 4), Beacons(["b1"], [(0, 0)])
    diagnosis = Diagnosis(tables[seed % 3], Settings(dimensions=2 + seed % 2))

    def value(usual):
        return chance.choice(odd) if chance.random() < seed / 20 else chance.uniform(0, usual)

    for number in range(80):
        stamp = chance.choice([0, 10**30, -5]) if chance.random() < seed / 200 else number * 10**8
        diagnosis.add(WheelOdometry(stamp, value(1), value(1), value(1)))
        diagnosis.add(Imu(stamp, (value(1), value(1), value(10)), (value(1), value(1), value(1))))
        diagnosis.add(Mount("", (value(1), value(1), value(1))))
        diagnosis.add(
            ping := Ping(stamp, [Echo(f"b{chance.randrange(6)}", value(0.06), value(0)) for _ in range(9)], value(0))
        )
        diagnosis.observe(unlocated(ping))
    assert diagnosis.conclude()


def test_memory_is_bounded():
    diagnosis, sizes = Diagnosis(paper_hall(), Settings()), []
    for number in range(2**16, 2**16 + 14_000):
        diagnosis.add(Ping(number, [Echo(f"id{number}", 0.01)]))
        for item in (
            WheelOdometry(number, 1, 0, 0),
            Imu(number, (0, 0, 9.8), (0, 0, 0)),
            Mount(str(number), (0, 0, 0)),
        ):
            diagnosis.add(item)
        if number == 2**16 + 7000:
            sizes.append(len(pickle.dumps(diagnosis)))
    assert len(pickle.dumps(diagnosis)) <= 1.02 * sizes[-1]
