"""The checks of test_launch_files.py with no launch: the nodes get the parameters that it would give them."""

from pathlib import Path

from tdloc_ros.nodes.launch import localizer_parameters, simulator_parameters

CONFIG = Path(__file__).parents[3] / "config"


def test_the_simulated_car_is_localized(ros, sim_arguments, check_sim):
    parameters = localizer_parameters(sim_arguments, CONFIG / "hall.csv")
    ros.start("localizer", **parameters)
    ros.start("simulator", **simulator_parameters(sim_arguments, parameters))
    check_sim("tf")


def test_a_parameter_file_is_enough_in_any_namespace_and_folder(ros, car_arguments, check_car):
    ros.start("localizer", **localizer_parameters(car_arguments))
    check_car()


def test_the_example_files_work_without_launch_too(ros):
    localizer = ros.start("localizer", "--params-file", CONFIG / "localizer.yaml", cwd="/")
    simulator = ros.start("simulator", "--params-file", CONFIG / "simulator.yaml", cwd="/")
    ros.wait(lambda: "ready, with 9 beacons" in localizer.output and "driving 'shuttle'" in simulator.output)
    assert "no such parameter" not in localizer.output + simulator.output
