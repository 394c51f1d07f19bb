"""What the user and the vehicle's other sensors know settles the frame, and the rest is said to be open."""

import numpy as np
import pytest

from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import WheelOdometry
from tdloc_ros.site.survey import survey


@pytest.fixture(scope="module")
def warm(Drive):
    """Sound is 2% faster than the settings say."""
    drive = Drive.simulated(propagation_speed=350, odometry_rate=20, offset_x=0.3)
    drive.settings = drive.settings.changed(propagation_speed=343)
    drive.pings = [item for item in drive.inputs if not isinstance(item, WheelOdometry)]
    return drive


def test_the_plain_frame_and_its_mirror_image(warm):
    plain, flipped = (survey(warm.pings, warm.settings, warm.known(), flip=flip) for flip in (False, True))
    assert (plain.frame.origin, plain.frame.mirror, plain.frame.scale) == ("b1", "open", "open")
    x, y, z = plain.beacons.positions.T
    toward = plain.beacons.index[plain.frame.toward]
    assert x[0] == y[0] == y[toward] == 0 < x[toward]
    assert y.mean() > 0
    assert z.tolist() == warm.truth.positions[:, 2].tolist()
    assert flipped.beacons.positions == pytest.approx(plain.beacons.positions * [1, -1, 1], abs=1e-3)


def test_wheels_settle_the_mirror_image_and_the_scale(warm):
    result = survey(warm.inputs, warm.settings, warm.known())
    assert (result.frame.mirror, result.frame.scale) == ("wheels", "wheels")
    assert not warm.is_mirrored(result)
    assert result.settings.propagation_speed == pytest.approx(350, abs=2)

    # The same echoes would come from the site's mirror image, where the car turns the other way.
    others = [
        each._replace(yaw_rate=-each.yaw_rate) if isinstance(each, WheelOdometry) else each for each in warm.inputs
    ]
    result = survey(others, warm.settings.changed(propagation_speed_spread=0), warm.known())
    assert warm.is_mirrored(result)
    assert (result.frame.scale, result.settings.propagation_speed) == ("propagation speed", 343)


@pytest.mark.parametrize("hand", [1, -1])
def test_an_imu_settles_the_mirror_image_through_its_mount(Drive, hand):
    positions = np.multiply([(0, 0, 3), (9, 0.5, 2.5), (8.5, 7, 3.5), (-0.5, 6, 2)], [1, hand, 1])
    drive = Drive.simulated(positions, 20, imu_rate=40, imu_mount="0,0,0,3.14,0,1")
    result = survey(drive.inputs, drive.settings, drive.known())
    assert result.frame.mirror == "IMU"
    assert not drive.is_mirrored(result)


def test_an_imu_levels_a_flight(Drive):
    tilted = [(0, 0, 0), (9, 0.5, 5), (8.5, 7, 7), (-0.5, 6, 4), (4, 3, 7), (5, -1, 1), (0, 0, 6)]
    drive = Drive.simulated(tilted, 24, trajectory="drone", imu_rate=50)
    result = survey(drive.inputs, drive.settings)
    drive.check(result, 0.15)
    assert result.frame.mirror == "IMU"
    assert not drive.is_mirrored(result)
    assert drive.compare(result)[1][2, 2] > np.cos(np.radians(3))


def test_known_beacons_set_the_frame_and_the_scale_and_stay_as_given(warm):
    known = {**warm.known("b1", "b2", "b3"), "unheard": (40, 40, 3, 0.002)}
    result = survey(warm.pings, warm.settings, known)
    assert (result.frame.known, result.frame.mirror) == (["b1", "b2", "b3"], "known beacons")
    assert result.beacons.positions[:3].tolist() == warm.truth.positions[:3].tolist()
    assert result.beacons.positions[3:6] == pytest.approx(warm.truth.positions[3:], abs=0.04)
    assert (*result.beacons.positions[6], result.beacons.latencies[6]) == known["unheard"]
    assert result.settings.propagation_speed == pytest.approx(350, abs=1.5)


def test_two_known_beacons_need_the_wheels_for_the_mirror_image(warm):
    result = survey(warm.inputs, warm.settings, warm.known("b2", "b4"))
    assert (result.frame.mirror, result.frame.scale) == ("wheels", "known beacons")
    assert result.beacons.positions == pytest.approx(warm.truth.positions, abs=0.05)


def test_a_new_beacon_joins_a_working_site_after_a_short_drive(Drive):
    site = [(0, 0), (12, 0), (12, 9), (0, 9), (5, 6)]
    drive = Drive.through(site, [(4, 3), (5.5, 3.2), (6.5, 4.2), (6.7, 5.7), (6.3, 7)])
    known = {name: (*drive.truth.positions[row], 0) for row, name in enumerate(drive.truth.ids[:4])}
    result = survey(drive.inputs, drive.settings, known)
    assert result.beacons.positions == pytest.approx(drive.truth.positions, abs=0.08)
    assert result.beacons.latencies[:4].tolist() == [0] * 4


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"b4": (0.5, 6, 2)}, {}, r"b4 is (1|0.9\d) m from where the table has it"),
        ({"b2": (9000, 500, 2.5), "b3": (), "b4": ()}, {}, "times as far apart"),
        ({"b2": (), "b3": (), "b4": (), "far": (50, 50, 3)}, {}, "too few of the known beacons.* near far"),
        ({"b2": (1, np.nan)}, {}, "give x and y or neither"),
        ({}, {"flip": True}, "cannot be flipped"),
    ],
    ids=["moved", "millimetres", "unheard", "half a position", "flip"],
)
def test_what_is_known_is_checked(warm, change, options, words):
    known = {**warm.known("b1", "b2", "b3", "b4"), **change}
    known = {name: row or warm.known()[name] for name, row in known.items()}
    with pytest.raises(InputError, match=words):
        survey(warm.pings, warm.settings, known, **options)


@pytest.mark.parametrize(("speed", "ruler"), [(299_792_458, "speed of light"), (346, "propagation speed")])
def test_light_and_a_speed_that_was_set_outrank_wheels(Drive, speed, ruler):
    drive = Drive.simulated(propagation_speed=speed, range_sigma=0.02, odometry_rate=20)
    fast = [each._replace(vx=1.05 * each.vx) if isinstance(each, WheelOdometry) else each for each in drive.inputs]
    result = survey(fast, drive.settings, drive.known())
    drive.check(result, 0.06)
    assert (result.frame.scale, result.settings.propagation_speed) == (ruler, speed)
    assert "the wheels make the site 1.0" in result.warnings[0]


def test_positions_picked_off_a_map_give_the_frame_and_do_not_bend_the_layout(Drive):
    drive, rng = Drive.simulated(propagation_speed=346), np.random.default_rng(0)
    picked = drive.truth.positions + rng.normal(0, 0.15, (6, 3)) * [1, 1, 0]
    known = {name: (*row, np.nan, 0.15) for name, row in zip(drive.truth.ids, picked, strict=True)}
    result = survey(drive.inputs, drive.settings, known)
    assert drive.compare(result)[0].max() < 0.05
    assert result.beacons.positions == pytest.approx(drive.truth.positions, abs=0.15)
    with pytest.raises(InputError, match="b2 is"):
        survey(drive.inputs, drive.settings, {**known, "b2": (7, 0.5, 2.5, np.nan, 0.15)})


@pytest.mark.parametrize("old", ["b3", "dead"])
def test_a_beacon_is_replaced_and_the_rest_is_left_alone(Drive, old):
    drive = Drive.simulated(propagation_speed=345, bias="*=0.2")
    settings = drive.settings.changed(propagation_speed=343)
    known = {name: (*row, 0.4 / 345) for name, row in drive.known(*drive.truth.ids).items() if name != "b3"}
    result = survey(drive.inputs, settings, {**known, old: (1, 9, 3.5, 0)}, replace=[old])
    assert sorted(result.beacons.ids) == list(drive.truth.ids) and result.settings == settings
    rows = dict(zip(result.beacons.ids, np.c_[result.beacons.positions, result.beacons.latencies], strict=True))
    assert rows.pop("b3")[:3] == pytest.approx(drive.truth.positions[2], abs=0.15)
    assert {name: tuple(row) for name, row in rows.items()} == known


def test_a_height_that_the_drive_does_not_show_is_asked_for_and_a_silent_beacon_is_named(Drive):
    drive = Drive.simulated([(0, 0), (9, 0.5), (8.5, 7), (-0.5, 6), (5, -1)])
    known = {**drive.known("b1", "b2", "b3", "b4", heights=False), "old": (5, -1, 0)}
    height, silent = survey(drive.inputs, drive.settings, known).warnings
    assert (
        height.startswith("b5: the drive does not show the height") and "never heard, and kept as given: old" in silent
    )


def test_latencies_that_would_make_a_given_site_fit_worse_are_not_written(Drive):
    drive = Drive.simulated(bias="*=0.15")
    pings = [ping._replace(propagation_speed=335) for ping in drive.inputs]  # which no parameter file can correct
    result = survey(pings, drive.settings, drive.known(*drive.truth.ids))
    assert result.speed_factor == pytest.approx(343 / 335, abs=0.01) and not result.beacons.latencies.any()
