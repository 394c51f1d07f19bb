"""The pip build, which has no ROS: see setup.cfg. colcon uses CMakeLists.txt instead."""

from setuptools import setup

setup()
