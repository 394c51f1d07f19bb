import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Echo
from tdloc_ros.report._analysis import analyse
from tdloc_ros.report._findings import find
from tdloc_ros.report._run import replay_run
from tdloc_ros.sim.hall import paper_hall


def both_ways(run, beacons=None, **changes):
    """The analysis with truth, and without."""
    replayed = replay_run(beacons or run.beacons, run.inputs, run.settings.changed(**changes))
    return analyse(replayed, run.truth, None), analyse(replayed, (), None)


def texts(analysis):
    return [finding.text for finding in find(analysis)]


def blamed(analysis):
    return {finding.beacon for finding in find(analysis)} - {None}


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"polled": True, "duration": 30},
        {"trajectory": "flight"},
        {"trajectory": "line", "reply_latency": 0.01},
        {"trajectory": "circle", "offset_x": 0.5, "offset_z": 0.3, "odometry_rate": 20},
        {"multipath": 0.2, "dropout": 0.15},
        {"carry_period": 5, "max_range": 8},
        {"delay_sigma": 0},
    ],
    ids=str,
)
def test_sound_beacons_are_not_blamed(drive, values):
    for analysis in both_ways(drive(**values)):
        assert not blamed(analysis)
        assert "No beacon stands out" in texts(analysis)
        assert not analysis.biases.speed_error


@pytest.mark.parametrize("values", [{}, {"polled": True, "duration": 30}, {"multipath": 0.15}], ids=str)
def test_biased_beacons_are_named_and_no_others(drive, values):
    for analysis in both_ways(drive(bias="b4=0.21,b7=-0.12", **values)):
        assert blamed(analysis) == {"b4", "b7"}
        bias, sigma = analysis.biases.bias[[3, 6]], analysis.biases.sigma[[3, 6]]
        assert (np.abs(bias - [0.21, -0.12]) < 3.5 * sigma).all()
        assert (sigma < 0.015).all()
        named = [text for text in texts(analysis) if " reads " in text]
        assert [(text[:2], text.split()[-1]) for text in named] == [("b4", "long"), ("b7", "short")]


def test_a_bias_that_the_position_absorbs_is_still_found_in_full(drive):
    corners = Beacons("abcd", paper_hall().positions[:4])
    radio = {"propagation_speed": 299_792_458, "delay_sigma": 3e-10, "ping_rate": 20}
    _, blind = both_ways(drive(beacons=corners, bias="a=0.3,d=-0.3", **radio), delay_sigma=1.5e-9)
    assert np.abs(blind.tally.residual).max() < 0.12
    assert blind.biases.bias == pytest.approx([0.3, 0, 0, -0.3], abs=0.06)
    assert blamed(blind) == {"a", "d"}


def test_a_bias_that_all_beacons_share_is_found(drive):
    run = drive(bias="*=0.2", propagation_speed=299_792_458, delay_sigma=4e-10)
    for analysis in both_ways(run, delay_sigma=1.5e-9):
        assert blamed(analysis) == set(run.beacons.ids)
        assert analysis.biases.bias == pytest.approx(0.2, abs=0.04)


def test_standing_still_without_truth_claims_no_bias_but_names_the_rejected_beacon(drive):
    with_truth, without = both_ways(drive(speed=0, bias="b4=0.21"))
    assert "b4 reads 0.21 m long" in texts(with_truth)
    assert "This run cannot show the beacons' biases" in texts(without)
    assert not without.biases.clear.any()
    assert blamed(without) == {"b4"}


def test_warm_air_is_not_blamed_on_the_beacons(drive):
    for analysis in both_ways(drive(propagation_speed=348), propagation_speed=343):
        assert analysis.biases.speed_error == pytest.approx(5 / 343, rel=0.15)
        assert any(text.endswith("faster than configured") for text in texts(analysis))
        assert not blamed(analysis)


def test_swapped_and_silent_beacons_are_named(drive):
    run = drive()
    table = Beacons(["b2", "b1", *run.beacons.ids[2:], "spare", "far"], [*run.beacons.positions, (1, 1, 0), (30, 0, 0)])
    for analysis in both_ways(run, table):
        assert blamed(analysis) == {"b1", "b2", "spare"}
        assert "spare was never heard" in texts(analysis)
        assert any(text.startswith("b1 scatters by") for text in texts(analysis))


def test_a_wrong_delay_sigma_is_pointed_out(drive):
    for analysis in both_ways(drive(delay_sigma=1.6e-4), delay_sigma=7.94e-5):
        assert "Echoes are noisier than configured" in texts(analysis)


@pytest.mark.parametrize("keep_empty_pings", [True, False])
def test_blackouts_are_gaps(drive, keep_empty_pings):
    run = drive(blackout_period=6, blackout_duration=2)
    run.inputs = [ping for ping in run.inputs if ping.echoes or keep_empty_pings]
    analysis, _ = both_ways(run)
    silences = sorted(gap[:2] for gap in analysis.gaps if gap.missing == "echoes")
    assert np.array(silences) == pytest.approx(np.array([(4, 2), (10, 2)]))
    assert "No echoes for 4.0 s, in 2 gaps" in texts(analysis)


def test_dropped_echoes_are_counted_by_cause(drive):
    run = drive(3)
    for ping in run.inputs[:7]:
        ping.echoes.append(Echo("stranger", 0.01))
    assert "Unknown beacon: 7 times" in texts(both_ways(run)[0])


def test_a_clock_that_restarts_keeps_each_part_with_its_own_truth(drive):
    run, other = drive(5), drive(5, trajectory="circle")
    run.inputs += other.inputs
    run.truth += other.truth
    analysis, _ = both_ways(run)
    assert "The clock jumps back 1 time" in texts(analysis)
    assert len(analysis.errors.time) > 90
    assert np.percentile(analysis.errors.position, 90) < 0.06


@pytest.mark.parametrize(("place", "seconds"), [(50, -2), (50, 1e6), (50, -1e9), (0, -1e9), (-1, 1e6)])
def test_a_lone_stamp_that_is_out_of_line_is_no_jump_of_the_clock(drive, place, seconds):
    run = drive(8)
    run.inputs[place] = run.inputs[place]._replace(stamp_ns=run.inputs[place].stamp_ns + round(seconds * 1e9))
    analysis, _ = both_ways(run)
    assert "1 ping with a stamp far out of line" in texts(analysis)
    assert np.ptp(analysis.run.pings) < 8 and not analysis.gaps
    assert len(analysis.errors.time) == 79 and analysis.errors.position.max() < 0.06


@pytest.mark.parametrize(("claimed", "verdict"), [(0.02, "honest"), (0.01, "too small"), (0.05, "cautious")])
def test_the_covariance_is_judged_against_the_errors(drive, claimed, verdict):
    run, random = drive(), np.random.default_rng(0)
    misses = random.normal(0, 0.02, (len(run.truth), 3)) * [1, 1, 0]
    track = [
        Estimate(true.stamp_ns, true.position + miss, true.velocity, np.eye(6) * claimed**2, 0.0, 1.0, "fix")
        for true, miss in zip(run.truth, misses, strict=True)
    ]
    analysis = analyse(replay_run(run.beacons, run.inputs[:20], run.settings), run.truth, track)
    assert analysis.errors.position == pytest.approx(np.linalg.norm(misses, axis=1))
    assert f"The covariance is {verdict}" in texts(analysis)


def test_truth_is_interpolated_between_its_samples_but_not_across_its_gaps(drive):
    run, dense = drive(4, trajectory="line", delay_sigma=1e-6), drive(4, trajectory="line", ping_rate=33)
    run.truth = [true for true in dense.truth if not 1e9 < true.stamp_ns - 10**18 < 2e9]
    errors = both_ways(run)[0].errors
    assert not ((errors.time > 1.01) & (errors.time < 1.99)).any()
    assert len(errors.time) >= 28
    assert np.median(errors.position) < 1e-3


def test_truth_on_another_clock_is_pointed_out(drive):
    run = drive(3)
    run.truth = [true._replace(stamp_ns=true.stamp_ns - 10**18) for true in run.truth]
    assert "The truth covers none of the track" in texts(both_ways(run)[0])


def test_a_beacon_with_many_late_echoes_is_named(drive):
    run = drive()
    for ping in run.inputs[::3]:
        ping.echoes[4] = Echo("b5", ping.echoes[4].delay + 0.004)
    for analysis in both_ways(run):
        assert blamed(analysis) == {"b5"}
        assert "b5 has 34% of its echoes rejected" in texts(analysis)


def test_a_few_wild_estimates_are_named_apart_from_the_rest(drive):
    run = drive(6)
    run.truth[30].position[0] += 2
    assert {"1 estimate missed the truth by over 6σ", "The covariance is honest"} <= set(texts(both_ways(run)[0]))


def test_a_stretch_of_echoes_without_estimates_is_a_gap_of_its_own(drive):
    run = drive(4)
    for ping in run.inputs[10:20]:
        ping.echoes[:] = [echo._replace(delay=echo.delay * (1 + row)) for row, echo in enumerate(ping.echoes)]
    (gap,) = both_ways(run, tracking=False)[1].gaps
    assert (gap.start, gap.length, gap.missing) == (pytest.approx(1), pytest.approx(1), "estimate")
