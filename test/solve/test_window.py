import numpy as np
import pytest

from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.window import EchoWindow

SETTINGS = FixSettings()


@pytest.fixture
def poll(hear, hall):
    """One beacon's echo to a car that circles at 2 m/s."""

    def at(time, row, **faults):
        outward = np.array([np.cos(time / 1.5), np.sin(time / 1.5)])
        echoes = hear(hall, 3 * outward, (-2 * outward[1], 2 * outward[0]), **faults).take([row])
        return echoes._replace(stamp_ns=round(time * 1e9)), 3 * outward

    return at


def test_a_full_ping_stands_alone(hear, hall, poll):
    window = EchoWindow()
    window.add(poll(-0.1, 0)[0], SETTINGS)
    full = hear(hall, (1, 2))
    assert window.add(full, SETTINGS) is full


def test_polled_beacons_give_honest_fixes_round_a_bend(poll, rng, deviations):
    window, squared = EchoWindow(), []
    for step in range(120):
        echoes, position = poll(0.08 * step, step % 9, rng=rng)
        fix = solve_fix(window.add(echoes, SETTINGS), SETTINGS)
        if step < 2:
            assert fix.status is FixStatus.TOO_FEW_ECHOES
        elif step >= 8:
            squared.append(deviations(fix, position) ** 2)
            assert fix.estimate.position[:2] == pytest.approx(position, abs=0.15)
    assert 1 < np.mean(squared) < 4


def test_a_wrong_echo_in_the_window_is_rejected(poll, deviations):
    window = EchoWindow()
    for step in range(8):
        echoes, position = poll(0.08 * step, step, late={4: 1.5})
        joined = window.add(echoes, SETTINGS)
    fix = solve_fix(joined, SETTINGS)
    assert joined.beacon[fix.evidence.rejected].tolist() == [4]
    assert deviations(fix, position) < 3


def test_old_later_and_forgotten_pings_stay_out(poll):
    window = EchoWindow()
    for time, row in (0.0, 0), (9.0, 1), (11.0, 2):
        window.add(poll(time, row)[0], SETTINGS)
    joined = window.add(poll(10.0, 3)[0], SETTINGS)
    assert joined.beacon.tolist() == [1, 3]
    assert joined.offset.tolist() == [-1, 0]
    window.clear()
    assert window.add(poll(10.1, 4)[0], SETTINGS).size == 1


def test_messages_that_share_a_stamp_join_up(poll):
    window = EchoWindow()
    joined = [window.add(poll(0.0, row)[0], SETTINGS) for row in range(4)][-1]
    assert joined.beacon.tolist() == [0, 1, 2, 3]
    assert not joined.offset.any()


def test_one_beacon_heard_again_and_again_is_too_few(poll):
    window = EchoWindow()
    fixes = [solve_fix(window.add(poll(0.1 * step, 0)[0], SETTINGS), SETTINGS) for step in range(10)]
    assert {fix.status for fix in fixes} == {FixStatus.TOO_FEW_ECHOES}
