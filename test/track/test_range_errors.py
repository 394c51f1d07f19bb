"""Range errors that last: the covariance allows for them, the common ones are learnt, and clean data loses nothing."""

import math

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.update import TrackState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.history import FilterHistory
from tdloc_ros.track.localizer import Localizer

HALL = paper_hall()
CORNERS = Beacons(HALL.ids[:4], HALL.positions[:4])
LIGHT = 299_792_458.0
RADIO = {"propagation_speed": LIGHT, "range_sigma": 0.06}
LASTING = {
    "radio": {"lasting_sigma": 0.1, "constant_sigma": 0.08, "range_offset": 0.2, **RADIO},
    "slow radio": {"lasting_sigma": 0.1, "constant_sigma": 0.08, "speed": 0.3, **RADIO},
    "sound": {"lasting_sigma": 0.02, "constant_sigma": 0.015},
}


@pytest.mark.parametrize("sim", LASTING.values(), ids=LASTING)
def test_position_and_velocity_are_honest_live_and_smoothed(simulate, sim):
    seconds = 120 if "speed" in sim else 18  # a slow drive takes longer to meet enough lasting errors
    drives = [simulate(seconds, seed=seed, **sim) for seed in range(3)]
    live = [drive.errors(drive.run(), start=3) for drive in drives]
    smoothed = [drive.smoothed_errors(start=3) for drive in drives]
    for runs in (live, smoothed):
        assert all(run.coverage == 1 and run.confidently_wrong == 0 for run in runs)
        assert np.mean([run.inside95 for run in runs]) > 0.8
        assert 0.4 < np.mean([run.position_nees for run in runs]) < 2
        assert 0.4 < np.mean([run.velocity_nees for run in runs]) < 2
    # A short drive holds only a few lasting errors, so one drive's position error is mostly luck.
    assert sum(run.position_rms for run in smoothed) < 0.95 * sum(run.position_rms for run in live)
    for before, after in zip(live, smoothed, strict=True):
        assert after.velocity_rms < 0.6 * before.velocity_rms


def test_a_bias_that_comes_to_a_clean_site_is_learnt(simulate):
    drive = simulate(120).lengthen(90, 120, {"b4": 0.02, "b7": -0.02})
    updates = drive.run()
    assert not any(updates[890].errors.constants.values())
    assert updates[-1].errors.constants["b4"] > 0.005 and updates[-1].errors.constants["b7"] < -0.005
    assert drive.errors(updates, start=90).position_nees < 2


def test_wandering_errors_do_not_pass_for_manoeuvres(simulate):
    rough, clean = simulate(20, **LASTING["slow radio"]), simulate(20, speed=0.3, **RADIO)
    assert rough.errors(rough.run(), start=3).velocity_rms < 2 * clean.errors(clean.run(), start=3).velocity_rms


@pytest.mark.parametrize("sim", [{}, RADIO], ids=["sound", "radio"])
def test_on_clean_ranges_the_lasting_errors_shrink_away(simulate, sim):
    drive = simulate(25, **sim)
    updates = drive.run()
    sizes, errors = updates[-1].errors.sizes, drive.errors(updates, start=5)
    assert sizes.noise == pytest.approx(sim.get("range_sigma", 0.0136), rel=0.15)
    assert max(sizes.lasting, sizes.constant) < 0.35 * sizes.noise
    assert 0.6 < errors.position_nees < 1.4
    assert errors.position_rms < 2 * sizes.noise / math.sqrt(len(HALL))  # one ping's bound, were the velocity known


def test_the_size_of_lasting_errors_is_learnt(simulate):
    sizes = simulate(30, lasting_sigma=0.09, **RADIO).run()[-1].errors.sizes
    assert (sizes.noise, sizes.lasting) == pytest.approx((0.06, 0.09), rel=0.3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sim", [{"lasting_sigma": 0.05}, {"lasting_sigma": 0.15, **RADIO}], ids=["sound", "radio"])
def test_three_beacons_are_enough_for_an_honest_covariance(simulate, sim, seed):
    drive = simulate(30, Beacons("abc", [(5, 5), (5, -5), (-5, 0)]), seed=seed, **sim)
    assert drive.errors(drive.run()).inside95 > 0.8


def test_the_least_lasting_error_can_be_set(simulate):
    drive = simulate(20, Beacons("abc", [(5, 5), (5, -5), (-5, 0)]), lasting_sigma=0.08)
    updates = drive.run(lasting_sigma=0.08)
    assert min(update.errors.sizes.lasting for update in updates) >= 0.08 * 0.85  # sizes move in steps of 15%
    for errors in (drive.errors(updates), drive.smoothed_errors(lasting_sigma=0.08)):
        assert errors.inside95 > 0.9
        assert 0.4 < errors.position_nees < 1.6


@pytest.mark.parametrize(
    "sim",
    [{"range_offset": 0.3, "range_scale_error": 0.07, **RADIO}, {"range_offset": 0.05, "range_scale_error": 0.02}],
    ids=["radio", "sound"],
)
def test_offset_and_scale_are_learnt_and_kept_across_a_lost_track(simulate, sim):
    drive = simulate(16, blackout_period=15, blackout_duration=5, **sim)
    updates = drive.run()
    first, before, after = (
        next(filter(None, (each.errors for each in updates))),
        updates[99].errors,
        updates[150].errors,
    )
    assert updates[149].state is TrackState.LOST
    for learnt in (before, after):
        assert learnt.offset == pytest.approx(sim["range_offset"], abs=3 * learnt.offset_sigma)
        assert learnt.scale == pytest.approx(sim["range_scale_error"], abs=3 * learnt.scale_sigma)
        assert learnt.scale_sigma < 0.6 * first.scale_sigma
    assert drive.errors(updates, start=2, end=10).position_nees < 1.6
    assert drive.errors(updates, start=15).position_nees < 2


@pytest.mark.parametrize(
    "sim",
    [
        {"range_offset": 0.75, **RADIO},
        {"range_offset": -0.6, **RADIO},
        {"range_offset": 30, **RADIO},
        {"range_offset": 0.75, "polled": True, **RADIO},
        {"range_offset": 0.75, "beacons": CORNERS, **RADIO},
        {"range_offset": 2.5},
        {"range_offset": 2.5, "polled": True},
    ],
    ids=["antenna", "short", "cable", "polled radio", "four beacons", "reply time", "polled reply time"],
)
def test_a_large_common_offset_is_acquired_and_learnt(simulate, sim):
    drive, clean = simulate(10, **sim), simulate(10, **{**sim, "range_offset": 0})
    updates = drive.run()
    errors, learnt = drive.errors(updates, start=3), updates[-1].errors
    assert errors.coverage == 1
    assert errors.position_nees < 2
    assert errors.position_rms < 1.5 * clean.errors(clean.run(), start=3).position_rms
    assert learnt.offset == pytest.approx(sim["range_offset"], abs=min(3 * learnt.offset_sigma, 0.1))


@pytest.mark.parametrize(("count", "since"), [(2, 0), (5, 0), (5, 3)])
def test_beacons_behind_a_wall_do_not_pull_the_track(simulate, count, since):
    drive = simulate(12).lengthen(since, 12, dict(zip(HALL.ids[:count], [0.2, 0.5, 0.8, 0.3, 0.4], strict=False)))
    for errors in (drive.errors(drive.run()), drive.smoothed_errors()):
        assert errors.coverage == 1
        assert errors.position.max() < 0.04
        assert errors.position_nees < 1.6


@pytest.mark.parametrize(
    "sim", [{}, RADIO, {"beacons": CORNERS}, {"polled": True}], ids=["sound", "radio", "four beacons", "polled"]
)
def test_nor_do_spikes_that_the_device_smears_out(simulate, sim):
    drive, clean = simulate(14, **sim), simulate(14, **sim)
    per_metre, ids = 2 / sim.get("propagation_speed", 343), drive.beacons.ids

    def smeared(ping):
        spikes, time_s = dict.fromkeys(ids, 0.0), drive.seconds(ping)
        for number, start in enumerate(np.arange(3, time_s + 1e-6, 2.5)):
            spikes[ids[number % len(ids)]] += 1.5 * per_metre * math.exp((start - time_s) / 0.4)
        return ping._replace(echoes=[echo._replace(delay=echo.delay + spikes[echo.beacon]) for echo in ping.echoes])

    errors = drive.errors(drive.edit(Ping, 3, 14, smeared).run())
    assert errors.coverage == 1
    assert errors.position_rms < 1.8 * clean.errors(clean.run()).position_rms
    assert errors.position_nees < 1.6


def test_one_way_signals_have_no_return_leg(simulate):
    drive = simulate(8, one_way=True)
    for errors in (drive.errors(drive.run()), drive.smoothed_errors()):
        assert errors.position_rms < 0.009
        assert errors.position_nees < 1.6


@pytest.mark.parametrize("one_way", [False, True])
def test_the_echoes_decide_whether_there_is_a_return_leg(simulate, one_way):
    drive = simulate(20, one_way=one_way)
    updates = drive.run(one_way=False)
    assert updates[-1].errors.one_way == one_way
    assert drive.errors(updates).confidently_wrong == 0
    for errors in (drive.errors(updates, start=10), drive.smoothed_errors(one_way=False)):
        assert errors.position_rms < 0.01
        assert errors.position_nees < 1.6


def test_a_burst_is_measured_against_the_noise_and_the_stated_lasting_error_together(simulate):
    """Calibration states them apart. Its small noise must not make every burst a gross error."""
    drive = simulate(12, propagation_speed=299_792_458.0, range_sigma=0.02, lasting_sigma=0.08)
    ping = drive.pings[-1]
    first, *others = ping.echoes
    drive.inputs[-1] = ping._replace(echoes=[first._replace(delay=first.delay + 2 * 0.5 / 299_792_458.0), *others])
    history = FilterHistory()
    localizer = Localizer(drive.beacons, drive.localizer(lasting_sigma=0.08).settings, history=history)
    drive.feed(localizer)
    assert list(history.stretches[0].errors.unrest) == [("", 0)]
