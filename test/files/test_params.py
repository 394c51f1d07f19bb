import numpy as np
import pytest

from tdloc_ros.files.params import read_params, write_params
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings

FLAT = "delay_sigma: 1e-9\ntracking: false\ndimensions: 3\nside: below\n"
VALUES = {"delay_sigma": 1e-9, "tracking": False, "dimensions": 3, "side": "below"}


def under(*keys, body=FLAT, indent="  "):
    for key in reversed((*keys, "ros__parameters")):
        body = f"{key}:\n" + "".join(indent + line for line in body.splitlines(keepends=True))
    return body


SAVED_AS = {
    "flat": FLAT,
    "every node": under("/**"),
    "by name": under("localizer"),
    "full name": under("/car1/localizer"),
    "nested namespace": under("car1", "localizer"),
    "any namespace": under("/**/localizer"),
    "renamed node": under("beacon_locator"),
    "beside another node": under("ekf", body="dimensions: 2\n") + under("localizer"),
    "later section wins": under("/**", body="dimensions: 2\nside: below\n") + under("localizer"),
    "utf-16": under("/**").replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": under("/**").encode("utf-8-sig"),
    "tabs": under("/**", indent="\t").replace(": ", ":\t"),
    "pasted from a web page": under("/**").replace(" ", "\xa0"),
    "legacy bytes in a comment": b"# 20 \xb0C\n" + FLAT.encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_reads_as_the_clean_file(saved, form):
    values = read_params(saved(SAVED_AS[form]))
    assert values == VALUES
    assert [type(values[name]) for name in VALUES] == [float, bool, int, str]


def test_the_beacon_file_is_found_from_any_working_directory(saved, tmp_path, monkeypatch):
    saved("beacons_file: site/b.csv\n", "params.yaml")
    monkeypatch.chdir(tmp_path.parent)
    assert read_params(f"{tmp_path.name}/params.yaml") == {"beacons_file": str(tmp_path / "site/b.csv")}


def test_a_full_name_picks_one_of_several_cars(saved):
    cars = under("/a/localizer", body="height: 1\n") + under("/b/localizer", body="height: 2\n")
    path = saved(under("/**", body="side: below\n") + cars + under("simulator", body="seed: 3\n"))
    assert read_params(path, node="/a/localizer") == {"side": "below", "height": 1}
    assert read_params(path, node="/a/simulator") == {"side": "below", "seed": 3}
    with pytest.raises(InputError, match="several cars, /a, /b"):
        read_params(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": there are no parameters in it"),
        ("height: 1\n  side: [\n", ", row 2: this is not valid YAML"),
        ("height: 1\nheight: 2\n", ", row 2: height is set twice, first in row 1"),
        ("localizer:\n  ros_parameters:\n    height: 1\n", ", row 3: height is not indented under `ros__parameters:`"),
        (under("ekf") + under("amcl"), ": there are parameters for /ekf, /amcl, but none for localizer"),
        (under("/**", body="max_sped: 2\n"), ", row 3: max_sped is not a parameter; did you mean max_speed?"),
        ("Max_Speed: 2\n", ", row 1: Max_Speed is not a parameter; did you mean max_speed?"),
        ("max_speed: 2,5\n", ", row 1: max_speed must be a finite number such as 3.0, not '2,5'"),
        ("\ndelay_sigma: -1\n", ", row 2: delay_sigma must be at least"),
        ("a: &loop\n  b: *loop\n", ", row 2: b contains itself"),
        ("beacons_file: S\ufffdd.csv\n", ", row 1: beacons_file has a damaged character"),
    ],
)
def test_a_bad_file_names_row_and_cause_in_one_line(saved, content, message):
    path = saved(content)
    with pytest.raises(InputError) as refusal:
        read_params(path, Settings.specs())
    assert str(refusal.value).startswith(f"{path}{message}")
    assert "\n" not in str(refusal.value)


def test_names_of_ros_pass_in_silence_and_others_with_a_warning(saved, caplog):
    body = "use_sim_time: true\nqos_overrides:\n  /tf:\n    depth: 5\nrobot_name: kit\n"
    read_params(saved(under("/**", body=body)), Settings.specs())
    [warning] = caplog.messages
    assert "row 7: ignoring robot_name" in warning


WRITTEN = {
    "tiny": 1e-9,
    "whole": 343.0,
    "huge": 1e22,
    "numpy": np.float64(0.1) * 3,
    "count": 3,
    "flag": True,
    "like_a_number": "1e3",
    "like_true": "y",
    "awkward": 'Süd: #1 "a"',
}


def typed(values):
    return {name: (value, isinstance(value, float), isinstance(value, bool)) for name, value in values.items()}


def test_what_is_written_reads_back_exactly(tmp_path):
    write_params(tmp_path / "params.yaml", WRITTEN)
    assert typed(read_params(tmp_path / "params.yaml")) == typed(WRITTEN)


@pytest.mark.parametrize("namespace", ["/", "/fleet/car2"])
def test_what_is_written_loads_in_rclpy(tmp_path, namespace):
    rclpy = pytest.importorskip("rclpy")
    write_params(tmp_path / "params.yaml", WRITTEN)
    context = rclpy.Context()
    context.init(["--ros-args", "--params-file", str(tmp_path / "params.yaml")])
    try:
        node = rclpy.create_node(
            "localizer", context=context, namespace=namespace, automatically_declare_parameters_from_overrides=True
        )
        loaded = {name: node.get_parameter(name).value for name in WRITTEN}
        node.destroy_node()
    finally:
        context.shutdown()
    assert typed(loaded) == typed(WRITTEN)


def test_any_name_and_value_is_written_so_that_it_reads_back(tmp_path):
    values = {"footprint": [0.3, 0.2], "frames": ["y", "1e3"], "a: b": "two\nlines", "small": 1e-5}
    write_params(tmp_path / "params.yaml", values)
    assert read_params(tmp_path / "params.yaml") == values
