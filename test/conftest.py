"""Keeps the tests' ROS traffic to themselves, and adds `--require-ros`."""

import importlib
import logging
import os
import re

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.pop("ROS_DISCOVERY_SERVER", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble always checks the types of a message's fields

# A ROS install's launch_pytest plugin has imported launch, whose loggers pass nothing on, and so nothing to caplog.
logging.setLoggerClass(logging.Logger)

# What a working ROS install may lack. Any other reason to skip a test that needs ROS would hide a broken build.
OPTIONAL = re.compile(r"launch_pytest|rosbags|rosbag2|bokeh|gpsd|pyaudio|pulseaudio|Humble's rclpy")
NEED_ROS = re.compile(r"test/nodes\b")


def pytest_addoption(parser):
    parser.addoption("--require-ros", action="store_true", help="fail, rather than skip, the tests that need ROS")


def pytest_configure(config):
    for module in ("rclpy", "tdloc_ros.msg", "tf2_msgs.msg") if config.getoption("--require-ros") else ():
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise pytest.UsageError(f"--require-ros: cannot import {module}: {error}") from None


def refuse_skip(report, config):
    if config.getoption("--require-ros") and report.skipped and NEED_ROS.match(report.nodeid):
        reason = str(report.longrepr)
        if not OPTIONAL.search(reason):
            report.outcome, report.longrepr = "failed", f"--require-ros allows no skip here: {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    refuse_skip((yield).get_result(), collector.config)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    refuse_skip((yield).get_result(), item.config)
