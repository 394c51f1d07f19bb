import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Echo
from tdloc_ros.report.analysis import analyse_tracks
from tdloc_ros.report.findings import list_findings
from tdloc_ros.report.recorder import replay_run


def both_ways(run, beacons=None, **changes):
    """The analysis with truth, and without."""
    replayed = replay_run(beacons or run.beacons, run.inputs, run.settings.changed(**changes))
    return *analyse_tracks(replayed, run.truth), *analyse_tracks(replayed)


def find(analysis):
    return list_findings([analysis])


def texts(analysis):
    return [finding.text for finding in find(analysis)]


def blamed(analysis):
    return {name for finding in find(analysis) for name in finding.beacons}


@pytest.mark.parametrize(
    "values",
    [
        {"trajectory": "flight"},
        {"trajectory": "line", "reply_latency": 0.01},
        {"one_way": True},
        {"trajectory": "circle", "offset_x": 0.5, "offset_z": 0.3, "odometry_rate": 20},
        {"trajectory": "drone", "imu_rate": 50, "transducers": "a=0.3,0,0.2;b=-0.2,0.1,0"},
    ],
    ids=str,
)
def test_sound_ranges_match_the_truth_and_no_beacon_is_blamed(drive, values):
    with_truth, without = both_ways(drive(6, **values))
    assert np.abs(with_truth.tally.true_bias).max() < 0.01
    assert with_truth.tally.scatter == pytest.approx(0.0136, rel=0.45)
    assert "No beacon stands out" in set(texts(with_truth)) & set(texts(without))


def test_the_diagnosis_is_the_localizers_with_truth_or_without(drive):
    with_truth, without = both_ways(drive(bias="b4=0.21,b7=-0.15"))
    assert blamed(with_truth) == blamed(without) == {"b4", "b7"}
    assert with_truth.tally.true_bias[[3, 6]] == pytest.approx([0.21, -0.15], abs=0.01)
    assert np.isnan(without.tally.true_bias).all()


def test_warm_air_is_not_blamed_on_the_beacons(drive):
    analysis, _ = both_ways(drive(propagation_speed=348), propagation_speed=343)
    assert analysis.run.learnt.scale == pytest.approx(-5 / 348, rel=0.2)
    assert any(text.endswith("faster than configured") for text in texts(analysis))
    assert not blamed(analysis)


def test_a_wrong_noise_is_pointed_out(drive):
    assert "Echoes are noisier than configured" in texts(both_ways(drive(delay_sigma=1.8e-4), delay_sigma=7.94e-5)[1])


@pytest.mark.parametrize(("shift", "turn", "warned"), [(0.02, 0.004, False), (3, 0.5, True)])
def test_a_shift_between_the_frames_is_named_and_blames_nothing_else(drive, shift, turn, warned):
    run = drive()
    flat = (run.beacons.positions[:, :2] @ [1, 1j]) * np.exp(1j * turn) + shift
    analysis, _ = both_ways(run, Beacons(run.beacons.ids, np.column_stack([flat.real, flat.imag])))
    assert analysis.shift.turn == pytest.approx(turn, abs=0.001)
    assert np.abs(analysis.tally.true_bias).max() < 0.006
    [finding] = [each for each in find(analysis) if "frame is shifted" in each.text]
    assert [each for each in find(analysis) if each.warning] == [finding] * warned
    assert both_ways(drive(6))[0].shift is None


def test_a_mirrored_table_is_named_and_blames_nothing_else(drive):
    run = drive()
    analysis, _ = both_ways(run, Beacons(run.beacons.ids, run.beacons.positions[:, [1, 0, 2]] + [3, 1, 0]))
    assert [each.text for each in find(analysis) if each.warning] == [
        "The beacon table is a mirror image of the truth's"
    ]
    assert np.median(analysis.aligned_errors.position) < 0.01


def test_a_constant_error_in_z_is_a_height_and_no_shift(drive):
    run = drive(6)
    run.truth = [true._replace(position=true.position + np.array([0, 0, 0.3])) for true in run.truth]
    analysis, _ = both_ways(run)
    [finding] = [each for each in find(analysis) if "height" in each.text]
    assert finding.text == "The track's height is 0.30 m below the truth's throughout"
    assert "set height to 0.300" in finding.detail
    assert analysis.shift is None


def test_findings_know_when_they_held(drive):
    run = drive(blackout_period=10, blackout_duration=2)
    for ping in run.inputs[30:37]:
        ping.echoes.append(Echo("stranger", 0.01))
    spans = {each.text: each.spans for each in find(both_ways(run)[1])}
    assert spans["Unknown beacon: 7 times"] == [pytest.approx((3, 3.6))]
    assert spans["No echoes for 2.0 s, in 1 gap"] == [pytest.approx((8, 10))]


def test_each_height_sensor_gives_the_z_of_base_link(drive):
    sensors = {"rangefinder_rate": 10, "barometer_rate": 10, "depth_rate": 10, "barometer_sigma": 0.01}
    run = drive(4, trajectory="flight", height_mount="0,0,-0.3", **sensors)
    [analysis] = analyse_tracks(replay_run(run.beacons, run.inputs, run.settings), run.truth)
    assert [sensor.name for sensor in analysis.heights] == ["Rangefinder", "Barometer", "Depth"]
    for sensor in analysis.heights:
        true = np.interp(sensor.time, analysis.truth.time, analysis.truth.position[:, 2])
        assert sensor.z == pytest.approx(true, abs=0.1)


@pytest.mark.parametrize("measurement", ["pairs", "arrivals"])
def test_time_differences_show_a_beacons_bias_against_the_truth(drive, measurement):
    analysis, _ = both_ways(drive(4, measurement=measurement, bias="b4=0.2", speed=0.5))
    assert analysis.tally.true_bias == pytest.approx([0, 0, 0, 0.2, 0, 0, 0, 0, 0], abs=0.015)


def test_a_tracker_that_starts_over_for_a_remedy_is_no_jump_of_the_clock(drive):
    run = drive(8)
    analysis, _ = both_ways(run, Beacons(run.beacons.ids, run.beacons.positions[[4, 1, 2, 3, 0, 5, 6, 7, 8]]))
    assert blamed(analysis)
    assert analysis.run.pings == pytest.approx(np.arange(80) / 10)


def test_truth_without_velocity_gets_that_of_its_positions(drive):
    run = drive(6)
    given = both_ways(run)[0].errors.velocity
    run.truth = [true._replace(velocity=true.velocity * np.nan) for true in run.truth]
    analysis, _ = both_ways(run)
    assert analysis.errors.velocity[2:-2] == pytest.approx(given[2:-2], abs=0.01)
    assert any(text.startswith("The velocity's covariance is") for text in texts(analysis))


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
    [analysis] = analyse_tracks(replay_run(run.beacons, run.inputs[:20], run.settings), run.truth, {"": track})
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
        assert analysis.tally.rejected[4] == pytest.approx(1 / 3, abs=0.03)


def test_a_few_wild_estimates_are_named_apart_from_the_rest(drive):
    run = drive(6)
    run.truth[30].position[0] += 2
    assert {"1 estimate missed the truth by over 6σ", "The covariance is honest"} <= set(texts(both_ways(run)[0]))


def test_a_stretch_of_echoes_without_estimates_is_a_gap_of_its_own(drive):
    run = drive(4)
    for ping in run.inputs[10:20]:
        ping.echoes[:] = [echo._replace(delay=echo.delay * (1 + row)) for row, echo in enumerate(ping.echoes)]
    _, analysis = both_ways(run, tracking=False)
    back = analysis.track.time[10]
    assert 2 <= back < 3
    assert analysis.gaps == [(pytest.approx(1), pytest.approx(back - 1), "estimate")]
