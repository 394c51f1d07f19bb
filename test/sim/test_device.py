import numpy as np
import pytest

from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import Ping
from tdloc_ros.sim.fleet import Fleet
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

HALL = paper_hall()


def simulator(**values):
    return Simulator(HALL, SimSettings(**values))


def distances(source, time):
    return dict(zip(HALL.ids, np.linalg.norm(source.truth(time).position - HALL.positions, axis=1), strict=True))


@pytest.mark.parametrize(("measurement", "pairs"), [("ring", 9), ("pairs", 72)])
@pytest.mark.parametrize("polled", [False, True])
def test_differences_have_their_noise_and_both_beacons_biases(measurement, pairs, polled):
    source = simulator(measurement=measurement, polled=polled, range_sigma=0.01, bias="b4=0.5")
    errors, seen = [], set()
    for step in range(600 if polled else 70):
        ranges = distances(source, step / 10)
        ranges["b4"] += 0.5
        for beacon, reference, difference, _ in source.ping(step / 10).differences:
            errors.append(difference - ranges[beacon] + ranges[reference])
            seen.add((beacon, reference))
    assert len(errors) == (600 if polled else 630)
    assert len(seen) == pairs
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(0.01, rel=0.1)


def test_arrivals_share_an_unknown_transmit_time():
    source = simulator(measurement="arrivals", speed=0, delay_sigma=0)
    ranges = distances(source, 0)
    sent = np.array([[each.time - ranges[each.beacon] / 343 for each in source.ping(t).arrivals] for t in range(30)])
    assert np.ptp(sent, axis=1).max() < 1e-12
    assert 0.005 < np.ptp(sent) < 0.01


def test_echoes_lose_their_ids_and_gain_false_company():
    plain, hidden = simulator(), simulator(unlabelled=0.5, false_echoes=2)
    labelled = false = 0
    for step in range(200):
        true, echoes = plain.ping(step / 10).echoes, hidden.ping(step / 10).echoes
        delays = [echo.delay for echo in echoes]
        assert delays == sorted(delays)
        assert {echo.delay for echo in true} <= set(delays)
        assert {echo for echo in echoes if echo.beacon} <= set(true)
        labelled += sum(bool(echo.beacon) for echo in echoes)
        false += len(echoes) - len(true)
    assert (labelled / 200, false / 200) == pytest.approx((4.5, 2), abs=0.3)


def test_a_fleets_tags_take_turns_and_keep_apart():
    fleet = Fleet(HALL, SimSettings(trajectory="circle"), tags=4)
    pings = [(tag, record.stamp_ns // 10**6) for tag, record in fleet.run(0.15) if isinstance(record, Ping)]
    assert pings[:5] == [("t1", 0), ("t2", 25), ("t3", 50), ("t4", 75), ("t1", 100)]
    first, third = (fleet.simulators[tag].truth(0).position for tag in ("t1", "t3"))
    assert np.linalg.norm(first - third) == pytest.approx(8)
    with pytest.raises(SettingError, match="no IMU"):
        Fleet(HALL, SimSettings(imu_rate=100), tags=2)
