import numpy as np
import pytest

from tdloc_ros.track.health import Health


def solved(updates):
    return [update.lazy_fix.solved is not None for update in updates]


@pytest.mark.parametrize(("bias", "every"), [(0, 30), (1, 3)])
def test_a_sound_track_is_still_checked_and_more_often_with_cause_for_doubt(simulate, bias, every):
    drive = simulate(7).lengthen(0, 7, {"b4": bias})
    updates = drive.run()
    health = Health(drive.beacons)
    for update in updates:
        health.add(update)
    assert health.summary().certified == 1
    assert np.diff(np.flatnonzero(solved(updates))).max() == every


def test_a_track_of_lone_echoes_is_checked_more_often_than_one_of_whole_pings(simulate):
    assert np.diff(np.flatnonzero(solved(simulate(4, polled=True).run()))).max() == 10


def test_a_fix_read_later_is_the_plain_fix_of_its_own_ping(simulate):
    drive = simulate(2)
    for tracked, plain in zip(drive.run(), drive.run(tracking=False), strict=True):
        assert tracked.fix.estimate.position.tolist() == plain.estimate.position.tolist()
