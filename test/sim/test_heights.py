import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tdloc_ros.model.inputs import Barometer, Depth, Rangefinder
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

ALL = {"rangefinder_rate": 5, "barometer_rate": 5, "depth_rate": 5}
EXACT = {"rangefinder_sigma": 0, "barometer_sigma": 0, "depth_sigma": 0}


def simulator(**values):
    return Simulator(paper_hall(), SimSettings(trajectory="drone", **ALL, **values))


def readings(kind, **values):
    (stream,) = [each for each in simulator(**values).streams if each.kind is kind]
    return np.array([metres for _, metres, _ in stream.run(20)])


def test_each_measures_from_its_mount_on_a_tilting_body():
    mounted = {"height_mount": "0.3,0.1,-0.2", "barometer_drift": 0.01, **EXACT}
    source, times = simulator(**mounted), np.arange(100) / 5
    truth = [source.truth(time) for time in times]
    body = Rotation.from_euler("ZYX", [(each.yaw, each.pitch, each.roll) for each in truth])
    mount = source.mounts[0]
    z = np.array([each.position[2] for each in truth]) + body.apply(mount.position)[:, 2]
    beam = (body * Rotation.from_quat(mount.orientation)).apply([1, 0, 0])

    assert [each.frame for each in source.mounts] == ["rangefinder", "barometer", "depth"]
    assert readings(Rangefinder, **mounted) == pytest.approx(z / -beam[:, 2])
    assert readings(Barometer, **mounted) == pytest.approx(120 + z + 0.01 * times)
    assert readings(Depth, **mounted) == pytest.approx(-z)


def test_noise_has_its_stated_size():
    assert (readings(Depth, depth_sigma=0.2) - readings(Depth, **EXACT)).std() == pytest.approx(0.2, rel=0.2)


def test_tables_come_and_go_under_the_rangefinder():
    shorter = readings(Rangefinder) - readings(Rangefinder, furniture=0.7)
    assert shorter[shorter != 0] == pytest.approx(0.7, abs=0.02)
    assert 0.1 < np.mean(shorter != 0) < 0.6


@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("stops", lambda sound: []),
        ("sticks", lambda sound: np.full(len(sound), sound[0])),
        ("saturates", lambda sound: np.minimum(sound, sound[0])),
        ("lies", lambda sound: sound + 1),
    ],
)
def test_a_fault_strikes_the_first_sensor_for_its_time(fault, spoil):
    faulty, sound = {"height_fault": fault, "fault_time": 3, "fault_duration": 10}, readings(Rangefinder)
    assert readings(Rangefinder, **faulty) == pytest.approx([*sound[:15], *spoil(sound[15:65]), *sound[65:]])
    assert readings(Depth, **faulty) == pytest.approx(readings(Depth))
