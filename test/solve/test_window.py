import numpy as np
import pytest

from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.window import join_window

SETTINGS = FixSettings()


@pytest.fixture
def poll(hear, hall):
    """One beacon's echo to a car that circles at 2 m/s."""

    def at(time, row, **faults):
        outward = np.array([np.cos(time / 1.5), np.sin(time / 1.5)])
        echoes = hear(hall, 3 * outward, (-2 * outward[1], 2 * outward[0]), **faults).take([row])
        return echoes._replace(stamp_ns=round(time * 1e9)), 3 * outward

    return at


def test_a_full_ping_and_an_empty_one_stand_alone(hear, hall, poll):
    full = hear(hall, (1, 2))
    for ping in full, full.take(full.delay < 0):
        assert join_window([poll(-0.1, 0)[0], ping], SETTINGS) is ping


def test_polled_beacons_give_honest_fixes_round_a_bend(poll, rng, deviations):
    pings, squared = [], []
    for step in range(120):
        echoes, position = poll(0.08 * step, step % 9, rng=rng)
        pings.append(echoes)
        fix = solve_fix(join_window(pings, SETTINGS), SETTINGS)
        if step < 2:
            assert fix.status is FixStatus.TOO_FEW_ECHOES
        elif step >= 8:
            squared.append(deviations(fix, position) ** 2)
            assert fix.estimate.position[:2] == pytest.approx(position, abs=0.15)
    assert 1 < np.mean(squared) < 4


def test_a_wrong_echo_in_the_window_is_rejected(poll, deviations):
    pings, positions = zip(*(poll(0.08 * step, step, late={4: 1.5}) for step in range(8)), strict=True)
    joined = join_window(pings, SETTINGS)
    fix = solve_fix(joined, SETTINGS)
    assert joined.beacon[fix.evidence.rejected].tolist() == [4]
    assert deviations(fix, positions[-1]) < 3


def test_old_and_later_pings_stay_out(poll):
    joined = join_window([poll(time, row)[0] for row, time in enumerate([0.0, 9.0, 11.0, 10.0])], SETTINGS)
    assert joined.beacon.tolist() == [1, 3]
    assert joined.offset.tolist() == [-1, 0]


def test_messages_that_share_a_stamp_join_up(poll):
    joined = join_window([poll(0.0, row)[0] for row in range(4)], SETTINGS)
    assert joined.beacon.tolist() == [0, 1, 2, 3]
    assert not joined.offset.any()


def test_one_beacon_heard_again_and_again_is_too_few(poll):
    joined = join_window([poll(0.1 * step, 0)[0] for step in range(10)], SETTINGS)
    assert solve_fix(joined, SETTINGS).status is FixStatus.TOO_FEW_ECHOES
