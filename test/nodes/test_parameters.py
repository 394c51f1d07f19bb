"""Parameters at start-up and while a node runs."""

import signal

import pytest

pytest.importorskip("rclpy")

from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.parameter import parameter_value_to_python

from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.parameters import find_beacons_file
from tdloc_ros.nodes.settings import NodeSettings, SimNodeSettings
from tdloc_ros.sim.settings import SimSettings


def get(ros, *names):
    values = ros.call("localizer/get_parameters", GetParameters, names=names).values
    return [parameter_value_to_python(value) for value in values]


@pytest.mark.parametrize(
    ("executable", "parameters", "complaint"),
    [
        ("localizer", {}, "beacons_file is not set"),
        ("localizer", {"beacons_file": "bad.csv"}, "bad.csv, row 3"),
        ("localizer", {"max_speed": [1, 2]}, "max_speed must be"),
        ("localizer", {"propagation_sped": 340}, "did you mean propagation_speed?"),
        ("localizer", {"base_frame": "map"}, "must differ"),
        ("localizer", {"fleet": True, "pose_file": "pose"}, "pose_file is for one vehicle"),
        ("simulator", {"trajectory": "spiral"}, "trajectory must be one of"),
    ],
)
def test_a_bad_start_ends_with_one_line_that_names_the_cause(ros, tmp_path, executable, parameters, complaint):
    (tmp_path / "bad.csv").write_text("id,x,y\na,0,0\nb,five,0\nc,0,5\n")
    process = ros.start(executable, cwd=tmp_path, **parameters)
    ros.wait(lambda: process.poll() is not None)
    assert process.returncode == 1
    (line,) = process.output.splitlines()
    assert line.startswith(f"{executable}: ") and complaint in line


def test_a_parameter_file_works_from_any_directory(ros, hall_file, tmp_path):
    params = tmp_path / "site.yaml"
    values = "beacons_file: hall.csv, propagation_speed: 340, delay_sigma: 1e-4, range_speed: 343, trajectory: line"
    params.write_text(f"/**:\n  ros__parameters: {{{values}}}\n", encoding="utf-8-sig")
    process = ros.start("localizer", "--params-file", params, cwd=tmp_path.parent)
    ros.connect()
    speed, sigma = get(ros, "propagation_speed", "delay_sigma")
    assert (speed, type(speed), sigma) == (340.0, float, 1e-4)
    assert "no such parameter: trajectory\n" in process.output

    specs = {**Settings.specs(), **NodeSettings.specs()}
    descriptors = ros.call("localizer/describe_parameters", DescribeParameters, names=list(specs)).descriptors
    assert all(spec.help in each.description for spec, each in zip(specs.values(), descriptors, strict=True))


def test_a_beacons_file_is_relative_to_whatever_gave_it(tmp_path, monkeypatch):
    site = tmp_path / "site"
    site.mkdir()
    (site / "params.yaml").write_text("car:\n  localizer:\n    ros__parameters:\n      beacons_file: b.csv\n")
    (tmp_path / "b.csv").touch()
    monkeypatch.chdir(tmp_path)

    def found(*arguments):
        monkeypatch.setattr("sys.argv", ["localizer", "--ros-args", "--params-file", "site/params.yaml", *arguments])
        return find_beacons_file("b.csv").absolute()

    assert found() == tmp_path / "b.csv"  # the only one there is
    (site / "b.csv").touch()
    assert found() == site / "b.csv"
    assert found("-p", "beacons_file:=b.csv") == tmp_path / "b.csv"


def test_one_file_can_serve_both_nodes(ros, hall_file):
    """No setting of one node may look like a typing mistake to the other."""
    defaults = {name: spec.default for kind in (Settings, NodeSettings) for name, spec in kind.specs().items()}
    defaults |= {name: spec.default for kind in (SimSettings, SimNodeSettings) for name, spec in kind.specs().items()}
    processes = [ros.start(name, **defaults | {"beacons_file": hall_file}) for name in ("localizer", "simulator")]
    ros.wait(lambda: all("ready" in each.output or each.poll() is not None for each in processes))
    assert [each.poll() for each in processes] == [None, None]


def test_a_change_takes_effect_and_a_refused_one_changes_nothing(start_car, ros, record):
    car, pings = start_car(tracking=False), record(1, speed=0, delay_sigma=1e-6).pings

    def variance(ping):
        return car.answer(ping).pose.covariance[0]

    before = variance(pings[0])
    for values, reason in [
        ({"delay_sigma": 1e-3, "max_speed": -1.0}, "max_speed must be"),
        ({"delay_sigma": 1e-3, "dimensions": 3}, "dimensions cannot change while the node runs"),
        ({"delay_sigma": float("nan")}, "finite"),
        ({"method": "guess"}, "one of apf, pf, rsdp"),
    ]:
        result = car.change(**values)
        assert not result.successful and reason in result.reason
    assert get(ros, "delay_sigma", "max_speed") == [Settings.delay_sigma, Settings.max_speed]
    assert variance(pings[1]) == pytest.approx(before, rel=0.01)

    assert car.change(delay_sigma=1e-3, max_speed=4).successful
    assert list(map(repr, get(ros, "delay_sigma", "max_speed"))) == ["0.001", "4.0"]
    assert variance(pings[2]) > 10 * before

    names = [*Settings.specs(), *NodeSettings.specs()]  # as `ros2 param load` of the node's own dump sets them
    assert car.change(**dict(zip(names, get(ros, *names), strict=True))).successful


def test_the_output_rate_can_be_switched_on_and_off(start_car, ros):
    car = start_car()
    ros.start("simulator", odometry_rate=0, ping_rate=50)

    def share_at_pings():
        """The simulator's pings are a whole number of 20 ms apart."""
        del car.odometry[:]
        ros.wait(lambda: len(car.odometry) >= 10)
        return sum(each.header.stamp.nanosec % 20_000_000 == phase for each in car.odometry) / len(car.odometry)

    phase = ros.wait(lambda: car.odometry)[0].header.stamp.nanosec % 20_000_000
    assert car.change(output_rate=50).successful
    ros.wait(lambda: share_at_pings() == 0)
    assert car.change(output_rate=0).successful
    ros.wait(lambda: share_at_pings() == 1)


@pytest.mark.parametrize(("executable", "number"), [("localizer", signal.SIGINT), ("simulator", signal.SIGTERM)])
def test_a_signal_ends_a_node_quietly_even_while_its_clock_stands_still(ros, hall_file, executable, number):
    process = ros.start(executable, beacons_file=hall_file, use_sim_time=True)
    ros.wait(lambda: "ready" in process.output)
    process.send_signal(number)
    ros.wait(lambda: process.poll() is not None)
    assert process.returncode == 0
    assert "Traceback" not in process.output
