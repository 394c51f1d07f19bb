"""A wrong beacon table, height or unit is named, alone, and put right where it can be."""

import re

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.update import Update
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.smoother import smooth

RADIO = {"propagation_speed": 299_792_458, "range_sigma": 0.05}
ROOM = [(0, 0, 5), (9, 0.5, 5), (7, 7.5, 5), (0.5, 5.5, 5)]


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
    assert finding.positions == {
        name: tuple(run.beacons.positions[order["abcd".index(name)]]) for name in finding.beacons
    }
    run.assert_repaired(within=0.2)


def test_three_ids_that_have_gone_round(case):
    run = case(6, paper_hall(), height=0).table(lambda table: table[[1, 2, 0, 3, 4, 5, 6, 7, 8]])
    assert run.verdict().key == ("swap", ("b1", "b2", "b3"))
    run.assert_repaired(within=0.02)


def test_two_swaps_that_fit_alike_are_both_named_and_withhold_the_estimate(case):
    run = case(10, Beacons("abcd", [(0, 0, 2), (8, 0, 2), (8, 6, 2), (0, 6, 2)])).table(
        lambda table: table[[2, 1, 0, 3]]
    )
    finding = run.verdict()
    assert "a and c are swapped" in finding.text and "b and d are swapped" in finding.text
    assert run.updates[-1].estimate is None
    assert run.localizer.predict(run.updates[-1].stamp_ns) is None
    assert not smooth(run.inputs, run.beacons, run.settings)


@pytest.mark.parametrize(
    ("place", "words", "sim"),
    [((0, 0, 0), "no position", {}), ((7.3, 7.2, 2.5), "misplaced", {}), ((7, 0.5, 2.5), "misplaced", RADIO)],
)
def test_one_wrong_row_among_four_is_left_out_and_found(case, place, words, sim):
    run = case(14, **sim).table(lambda table: np.where([[0], [0], [1], [0]], place, table))
    finding = run.verdict()
    assert (finding.key, words in finding.text) == (("misplaced", ("c",)), True)
    assert finding.positions["c"][:2] == pytest.approx((7, 7.5), abs=0.25)
    run.assert_repaired(within=0.1)


@pytest.mark.parametrize("measurement", ["ring", "pairs", "arrivals"])
def test_so_is_one_of_a_site_of_time_differences(case, measurement):
    run = case(18, paper_hall(), height=0, measurement=measurement)
    assert run.warnings() == []
    run.table(lambda table: table + np.outer(np.arange(9) == 2, [0.8, -0.6, 0]))
    assert run.verdict().key == ("misplaced", ("b3",))
    run.assert_repaired(within=0.05)


def test_a_group_that_was_surveyed_apart(case):
    run = case(12, paper_hall(), height=0).table(lambda table: table + np.outer(np.arange(9) > 5, [0.3, 0.2, 0]))
    assert run.verdict().key == ("shifted", ("b7", "b8", "b9"))
    run.assert_repaired(within=0.03)


def test_a_table_that_is_wrong_all_over_is_unexplained_and_the_covariance_covers_it(case):
    errors = np.random.default_rng(0).normal(0, 0.5, (9, 3)) * [1, 1, 0]
    run = case(12, paper_hall(), height=0).table(lambda table: table + errors)
    assert "unexplained" in [finding.cause for finding in run.warnings()]
    assert all(update.estimate is None or update.estimate.covariance[0, 0] > 0.1**2 for update in run.updates[-50:])


def test_a_table_in_degrees_is_refused(case):
    run = case(3.5).table(lambda table: table / [74_400, 111_200, 1] + [11, 48, 0])
    finding = run.verdict()
    assert "degrees" in finding.text and finding.discredits


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table * 1000, "millimetres"),
        (lambda table: table * [100, 100, 1], "centimetres"),
        (lambda table: table / 0.3048, "feet"),
    ],
)
def test_a_table_in_another_unit(case, change, words):
    run = case(6).table(change)
    assert words in run.verdict().text
    run.assert_repaired(within=0.03)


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
    run = case(6).delays(lambda echo: echo.delay * factor)
    assert words in run.verdict().text
    run.assert_repaired(within=0.03)


def test_radio_that_is_read_as_sound(case):
    assert case(3.5, **RADIO).told(propagation_speed=343, range_sigma=0).verdict().text == "the signal is radio"


def test_one_wild_beacon_says_nothing_about_units(case):
    run = case(5, paper_hall(), height=0).delays(lambda echo: echo.delay * (1000 if echo.beacon == "b2" else 1))
    assert not [finding for finding in run.warnings() if finding.discredits or "unit" in finding.cause]
    assert run.updates[-1].estimate


def test_a_wrong_height_is_measured_and_put_right(case):
    run = case(16).told(height=0.0)
    finding = run.verdict()
    assert float(re.search(r"height is (\S+) m, not 0 m", finding.text)[1]) == pytest.approx(0.4, abs=0.04)
    run.assert_repaired(within=0.03)


def test_a_table_without_heights(case):
    finding = case(8).table(lambda table: table * [1, 1, 0]).told(height=0.0).verdict()
    assert float(re.search(r"height is (\S+) m from the beacons'", finding.text)[1]) == pytest.approx(2.1, abs=0.1)


def test_a_height_that_changes_in_two_dimensions_is_covered_by_the_covariance(case):
    run = case(20, Beacons("abcde", [*ROOM, (4, -1, 3.5)]), trajectory="flight").told(dimensions=2, height=1.5)
    assert "dimensions" in run.verdict().advice
    assert np.mean(run.errors(40)[1] > 6) < 0.05


def test_an_unstated_reply_time_is_not_blamed_on_the_table(case):
    run = case(16, reply_latency=0.004)
    finding = run.verdict()
    assert (finding.cause, finding.discredits) == ("offset", False)
    assert float(re.search(r"add (\S+) s to each beacon's latency", finding.advice)[1]) == pytest.approx(0.004, rel=0.1)


@pytest.mark.parametrize("fault", ["delay unit", "medium"])
def test_a_finding_ends_with_its_fault(case, fault):
    run = case(14, paper_hall(), height=0)
    for row, ping in enumerate(run.inputs[40:80], 40):
        scaled = [echo._replace(delay=echo.delay * 1e3) for echo in ping.echoes]
        run.inputs[row] = (
            Ping(ping.stamp_ns, scaled) if fault == "delay unit" else ping._replace(propagation_speed=1500)
        )
    finding = run.verdict()
    assert (finding.cause, finding.discredits, run.localizer.findings) == (fault, False, ())
    assert all(update.estimate for update in run.updates[:40])
    run.assert_repaired(within=0.02, last=40)


def test_the_smoother_covers_the_time_before_a_fault_was_found(case):
    run = case(8).table(lambda table: table[[1, 0, 2, 3]])
    run.updates = [Update(0, None, estimate, *[None] * 4) for estimate in smooth(run.inputs, run.beacons, run.settings)]
    assert run.errors()[1].max() < 6
    run.assert_repaired(within=0.03)
