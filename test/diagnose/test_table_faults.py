"""A wrong beacon table, height or unit is named, alone, and takes the estimate away."""

import re

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.sim.hall import paper_hall

RADIO = {"propagation_speed": 299_792_458, "range_sigma": 0.05}


def assert_withheld(run, finding):
    assert finding.discredits
    assert run.updates[-1].estimate is None
    assert run.localizer.predict(run.updates[-1].stamp_ns) is None


@pytest.mark.parametrize(
    ("order", "sim"),
    [
        ([1, 0, 2, 3], {}),
        ([2, 1, 0, 3], {**RADIO, "lasting_sigma": 0.08}),
        ([0, 3, 2, 1], {"polled": True, "speed": 1}),
    ],
)
def test_two_ids_swapped_among_four(case, order, sim):
    run = case(9, **sim).table(lambda table: table[order])
    finding = run.verdict()
    assert finding.cause == "swap"
    assert finding.beacons == tuple(name for name, row in zip("abcd", order, strict=True) if "abcd"[row] != name)
    assert finding.places == finding.beacons[::-1]
    assert_withheld(run, finding)


def test_swapped_beacons_that_the_others_outvote_are_named_and_cost_no_estimate(case):
    run = case(6, paper_hall(), height=0).table(lambda table: table[[1, 2, 0, 3, 4, 5, 6, 7, 8]])
    [finding] = [each for each in run.warnings() if each.cause == "swap"]
    assert (finding.beacons, finding.places) == (("b1", "b2", "b3"), ("b3", "b1", "b2"))
    run = case(6, paper_hall(), height=0).table(lambda table: table[[1, 0, 2, 3, 4, 5, 6, 7, 8]])
    assert (run.verdict().beacons, run.updates[-1].estimate is None) == (("b1", "b2"), False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table * 1000, "millimetres"),
        (lambda table: table * [100, 100, 1], "centimetres"),
        (lambda table: table / 0.3048, "feet"),
        (lambda table: table / [74_400, 111_200, 1] + [11, 48, 0], "degrees"),
    ],
)
def test_a_table_in_another_unit(case, change, words):
    run = case(3.5).table(change)
    assert words in run.verdict().text
    assert_withheld(run, run.verdict())


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (0.5, "one-way"),
        (343 / 2, "distances in metres"),
        (343e3 / 2, "distances in millimetres"),
        (1e3, "milliseconds"),
    ],
)
def test_delays_that_are_no_round_trips_in_seconds(case, factor, words):
    finding = case(3.5).delays(lambda echo: echo.delay * factor).verdict()
    assert words in finding.text and finding.discredits


def test_radio_that_is_read_as_sound(case):
    assert case(3.5, **RADIO).told(propagation_speed=343, range_sigma=0).verdict().text == "the signal is radio"


def test_one_wild_beacon_says_nothing_about_units(case):
    run = case(5, paper_hall(), height=0).delays(lambda echo: echo.delay * (1000 if echo.beacon == "b2" else 1))
    assert not [finding for finding in run.warnings() if finding.discredits or "unit" in finding.cause]
    assert run.updates[-1].estimate


def test_a_wrong_height_is_measured_and_setting_it_brings_the_estimate_back(case):
    run = case(16).told(height=0.0)
    finding = run.verdict()
    assert float(re.search(r"height is (\S+) m, not 0 m", finding.text)[1]) == pytest.approx(0.4, abs=0.04)
    assert_withheld(run, finding)
    run.localizer.configure(run.settings.changed(height=0.4))
    assert [run.localizer.add_ping(ping) for ping in run.inputs[:20]][-1].estimate


def test_a_table_without_heights(case):
    finding = case(8).table(lambda table: table * [1, 1, 0]).told(height=0.0).verdict()
    assert float(re.search(r"height is (\S+) m from the beacons'", finding.text)[1]) == pytest.approx(2.1, abs=0.1)


def test_a_floor_that_slopes(case):
    finding = case(20).table(lambda table: table + np.outer(table[:, 0] - 4, [0, 0, 0.06])).verdict()
    assert "not level" in finding.text
    assert float(re.search(r"slope of (\S+)%", finding.text)[1]) == pytest.approx(6, abs=1.5)


def test_an_unstated_reply_time_is_not_blamed_on_the_table(case):
    run = case(16, reply_latency=0.004)
    finding = run.verdict()
    assert (finding.cause, finding.discredits) == ("offset", False)
    assert float(re.search(r"add (\S+) s to each beacon's latency", finding.advice)[1]) == pytest.approx(0.004, rel=0.1)


def test_a_driver_that_is_mended_gets_its_estimates_back(case):
    run = case(40, Beacons("abcde", paper_hall().positions[:5]), height=0)
    run.inputs[:20] = [
        Ping(ping.stamp_ns, [e._replace(delay=e.delay * 1e3) for e in ping.echoes]) for ping in run.inputs[:20]
    ]
    [finding] = run.warnings()
    assert (finding.cause, finding.discredits, run.localizer.findings) == ("delay unit", False, ())
    assert all(update.estimate for update in run.updates[160:])
