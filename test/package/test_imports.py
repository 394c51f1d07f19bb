"""Who may import what."""

import ast
import configparser
import importlib
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import tdloc_ros

ROOT = Path(__file__).parents[2]
LAYERS = [
    "model",
    "numerics",
    "intake",
    "audio",
    "solve",
    "filter",
    "sensors",
    "diagnose",
    "track",
    "fit",
    "site",
    "sim",
    "messages",
    "files",
    "devices",
    "report",
    "nodes",
    "cli",
]  # each may use those before it
ROS = re.compile(r"rclpy|launch.*|ament_.*|tf2_.*|rosidl_.*|.*_(msgs|srvs|interfaces)|tdloc_ros\.msg")
OPTIONAL = {
    "matplotlib",
    "rosbags",
    "cvxpy",
    "clarabel",
    "scs",
    "bokeh",
    "pandas",
    "pyaudio",
}
COME_WITH_AN_EXTRA = {"lz4", "zstandard", "backports", "compression", "PIL"}  # rosbags and bokeh need them
MANIFEST = ElementTree.parse(ROOT / "package.xml").getroot()


def imports(pattern):
    """(file, package) for every import in the matching files, where each layer of ours counts as a package."""
    for path in sorted(ROOT.glob(pattern)):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import, which these tests cannot follow"
                for alias in node.names:
                    parts = [*filter(None, getattr(node, "module", "").split(".")), *alias.name.split(".")]
                    yield path.relative_to(ROOT), ".".join(parts[:2]) if parts[0] == "tdloc_ros" else parts[0]


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("tdloc_ros/*/__init__.py")} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_toward_the_model(layer):
    later = {f"tdloc_ros.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    assert [(str(path), name) for path, name in imports(f"tdloc_ros/{layer}/**/*.py") if name in later] == []


def test_only_the_nodes_import_ros():
    assert {path.parts[1] for path, name in imports("tdloc_ros/**/*.py") if ROS.fullmatch(name)} == {"nodes"}


def test_rosdep_installs_every_ros_package_that_is_imported():
    declared = {each.text for each in MANIFEST if each.tag in ("depend", "exec_depend")} | {"tdloc_ros.msg"}
    used = {name for pattern in ("tdloc_ros/**/*.py", "launch/*.py") for _, name in imports(pattern)}
    assert set(filter(ROS.fullmatch, used)) - declared == set()


def test_rosdep_and_pip_both_install_every_library_that_is_imported():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    modules = {"beautifulsoup4": "bs4", "pyserial": "serial", "pyyaml": "yaml"}
    by_pip = {modules.get(name, name) for name in re.findall(r"(?m)^\w+", setup["options"]["install_requires"])}
    by_rosdep = {each.text.removeprefix("python3-") for each in MANIFEST.iter("exec_depend")}
    used = {name for _, name in imports("tdloc_ros/**/*.py") if not (ROS.fullmatch(name) or "tdloc_ros" in name)}
    assert used - sys.stdlib_module_names - OPTIONAL - COME_WITH_AN_EXTRA == by_pip <= by_rosdep


def test_the_top_level_has_every_name_that_it_shows_to_type_checkers():
    tree = ast.parse((ROOT / "tdloc_ros" / "__init__.py").read_text())
    shown = next(node.body for node in tree.body if isinstance(node, ast.If))
    homes = {alias.name: importlib.import_module(node.module) for node in shown for alias in node.names}
    assert sorted(homes) == sorted(tdloc_ros.__all__)
    assert all(getattr(tdloc_ros, name) is getattr(home, name) for name, home in homes.items())
    assert tdloc_ros.__version__ == MANIFEST.findtext("version")
    assert not hasattr(tdloc_ros, "Localiser")


def test_importing_the_package_loads_no_numpy():
    program = "import sys; from tdloc_ros import __version__; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


def test_the_command_works_with_no_ros_and_no_extra(tmp_path):
    program = f"""
import sys
sys.modules.update(dict.fromkeys({sorted(OPTIONAL | {"rclpy", "tdloc_ros.msg"})}))  # importing one now fails
from tdloc_ros.cli.main import main
run, track = sys.argv[1] + "/run", sys.argv[1] + "/track.csv"
assert not main(["simulate", "--duration", "1", "-o", run])
assert not main(["locate", run + "/delays.csv", "--beacons", run + "/beacons.csv", "-o", track])
"""
    subprocess.run([sys.executable, "-c", program, tmp_path], cwd=ROOT, check=True)
    assert len((tmp_path / "track.csv").read_text().splitlines()) > 5
