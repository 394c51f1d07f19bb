"""The track is accurate, and its covariance honest, with the same settings for every kind of drive."""

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.sim.device import Device
from tdloc_ros.sim.hall import paper_hall

HALL = paper_hall()
CEILING = Beacons(HALL.ids, HALL.positions + np.array([0, 0, 3]))


def p80(errors):
    return np.percentile(errors, 80)


@pytest.mark.parametrize(
    ("sim", "position", "velocity"),
    [
        ({"trajectory": "eight"}, 0.01, 0.07),
        ({"trajectory": "circle"}, 0.01, 0.075),
        ({"speed": 0}, 0.008, 0.03),
        ({"polled": True, "ping_rate": 12.5}, 0.035, 0.17),
        ({"trajectory": "flight", "beacons": CEILING}, 0.02, 0.1),
        ({"ping_rate": 100}, 0.005, 0.045),
    ],
    ids=["eight", "circle", "still", "polled", "under coplanar beacons", "fast pings"],
)
def test_accuracy_and_honesty(simulate, sim, position, velocity):
    drive = simulate(250 / sim.get("ping_rate", 10), **sim)
    errors = drive.errors(drive.run())
    assert errors.coverage == 1
    assert p80(errors.position) < position
    assert p80(errors.velocity) < velocity
    # Fast pings average the noise away before the vehicle has gone far enough to show that no error lasts.
    assert (0.35 if sim.get("ping_rate") == 100 else 0.5) < errors.position_nees < 1.6
    assert 0.3 < errors.velocity_nees < 1.6


@pytest.mark.parametrize(("polled", "worst"), [(False, 0.035), (True, 0.3)])
def test_hard_manoeuvres(simulate, polled, worst):
    commands = {0.03 + 1.3 * k: ((2, 0, -2, 0)[k % 4], (0, 1, -1)[k % 3]) for k in range(12)}
    drive = simulate(15, commands=commands, acceleration=3, polled=polled)
    errors = drive.errors(drive.run())
    assert errors.coverage == 1
    assert errors.position.max() < worst
    assert errors.position_nees < 1.6


def test_uneven_rate(simulate):
    drive, random = simulate(15, ping_rate=40), np.random.default_rng(0)
    drive.edit(Ping, 0, 15, lambda ping: ping if random.random() < 0.25 else None)
    errors = drive.errors(drive.run())
    assert p80(errors.position) < 0.011
    assert 0.5 < errors.position_nees < 1.6


def test_pings_far_apart_still_give_a_velocity(simulate):
    drive = simulate(80, ping_rate=0.5, speed=0.5)
    errors = drive.errors(drive.run(), start=10)
    assert errors.coverage == 1
    assert p80(errors.velocity) < 0.1


@pytest.mark.parametrize("polled", [False, True])
def test_passing_right_over_a_beacon(simulate, polled):
    drive = simulate(12, commands={0: (1, 0), 2: (-1, 0), 6: (1, 0), 10: (0, 0)}, polled=polled)
    drive.beacons = Beacons(HALL.ids, [*HALL.positions[:8], drive.simulator.truth(1.5).position])
    device = Device(drive.beacons, drive.simulator.settings)

    def path(time_s):  # the simulator would steer clear of that beacon
        return drive.simulator.truth(time_s)[1:3]

    drive.edit(Ping, 0, 12, lambda ping: device.ping(ping.stamp_ns, drive.seconds(ping), path))
    errors = drive.errors(drive.run())
    assert errors.position.max() < (0.2 if polled else 0.025)
    assert errors.position_nees < 1.6


def test_a_ship_polling_slow_transponders(simulate):
    seabed = Beacons("abcd", [(0, 500, -1300), (500, 0, -1310), (0, -500, -1290), (-500, 0, -1300)])
    sea = {"propagation_speed": 1490, "delay_sigma": 2e-4, "reply_latency": 1.0}
    drive = simulate(900, seabed, polled=True, ping_rate=0.2, speed=4, acceleration=0.1, **sea)
    errors = drive.errors(drive.run(propagation_speed=1500, max_speed=8, max_acceleration=0.3), start=120)
    assert errors.coverage == 1
    assert np.median(errors.position) < 1.5
    assert errors.position_nees < 2


@pytest.mark.parametrize("factor", [1 / 3, 3])
@pytest.mark.parametrize("polled", [False, True])
def test_a_wrong_delay_sigma_is_learnt(simulate, factor, polled):
    drive = simulate(40 if polled else 15, polled=polled)
    errors = drive.errors(drive.run(delay_sigma=7.94e-5 * factor), start=25 if polled else 4)
    assert p80(errors.position) < (0.04 if polled else 0.0105)
    assert 0.4 < errors.position_nees < 1.8


def test_utm_coordinates_and_epoch_stamps_change_nothing(simulate):
    shift = np.array([691_000.0, 5_334_000.0, 0.0])
    near = simulate(4, odometry_rate=50)
    far = simulate(4, odometry_rate=50, start_ns=1_790_000_000_123_456_789)
    far.beacons = Beacons(HALL.ids, HALL.positions + shift)
    for here, there in zip(near.run(), far.run(), strict=True):
        np.testing.assert_allclose(there.estimate.position - shift, here.estimate.position, rtol=0, atol=1e-5)
        np.testing.assert_allclose(there.estimate.covariance, here.estimate.covariance, rtol=1e-2, atol=1e-6)


def test_in_two_dimensions_z_is_exactly_the_height(simulate):
    estimate = simulate(2, height=0.3, odometry_rate=50).run()[-1].estimate
    assert estimate.position[2] == 0.3
    assert not estimate.covariance[2].any()
    assert not estimate.covariance[5].any()


def test_a_mount_does_not_put_a_vehicle_below_a_flat_table(simulate):
    assert simulate(1, offset_z=0.4).run()[-1].estimate.position[2] == 0
    assert simulate(1, offset_z=0.4, height=0.5).run()[-1].estimate.position[2] == pytest.approx(0.1)


def test_an_estimate_uses_no_later_input(simulate, assert_same):
    whole, half = simulate(4, odometry_rate=50), simulate(2, odometry_rate=50)
    assert_same(whole.run()[:20], half.run())


def test_the_filter_uses_the_delay_equation(simulate):
    """The beacons reply so slowly that the vehicle goes a metre during a ping, and the echoes are all but exact."""
    drive = simulate(6, commands={0: (2, 0)}, reply_latency=0.5, range_sigma=2e-4).edit(Ping, 0, 2, lambda ping: None)
    errors = drive.errors(drive.run(), start=3)
    assert errors.coverage == 1
    assert errors.position.max() < 1e-3
    assert errors.velocity.max() < 2e-3
