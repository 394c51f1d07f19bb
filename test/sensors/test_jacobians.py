"""Every analytic Jacobian of the tracker, against central differences."""

import numpy as np
import pytest

from tdloc_ros.filter.belief import Belief, Transition
from tdloc_ros.filter.state import layout_of
from tdloc_ros.intake.events import Heard, Reading
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import Imu
from tdloc_ros.model.reckoning import rotation_by
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.sensors.alignment import Path
from tdloc_ros.sensors.barometer import ZERO
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.body import HEADING, TILT, Body
from tdloc_ros.sensors.doubts import FLIGHT, WIND, Absent, drift_since
from tdloc_ros.sensors.heading import TURN_RATE, FreeTurn, HeldHeading
from tdloc_ros.sensors.height import Heights
from tdloc_ros.sensors.imu import InertialUnit
from tdloc_ros.sensors.inertial import BIASES, Increment, Levelling, Standstill
from tdloc_ros.sensors.motion import KINEMATICS, MOTION, POSITION, FreeMotion, bank_of, free_models
from tdloc_ros.sensors.range_errors import SCALE, RangeErrors
from tdloc_ros.sensors.rangefinder import FLOOR
from tdloc_ros.sensors.ranges import Ranges, antenna_block
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sensors.source import Plan
from tdloc_ros.sensors.transducers import NewReference
from tdloc_ros.sensors.wheels import WHEELS, YAW_RATE, Rolling, Travel, WheelTurn
from tdloc_ros.sensors.yaw_trial import TRIAL_YAW, trial_models

SITE = Beacons("abcd", [(7, 1, 3), (-4, 6, 0.5), (-5, -5, 2), (2, -8, 4)])
SETUP = Setup(SITE, Settings(dimensions=3), 343.0)
SECONDS, END_NS = 0.1, 2_000_000_000
ARMS = {"front": (0.3, 0.1, 0.2), "rear": (-0.4, -0.2, 0.5)}
FRAME = rotation_by(np.array([0.0, 0.2, 0.0])) @ rotation_by(np.array([-0.1, 0.0, 0.0]))
LEVEL = Body(ARMS["front"], aligned=True, rates=(0.0, 0.0, 0.7), rate_variance=1e-4)
TILTED = LEVEL._replace(frame=FRAME, rates=(0.2, -0.3, 0.7))
DRIFT, ANTENNA = drift_since(0), antenna_block("rear")
COUPLED = MOTION, HEADING, TILT, BIASES, TRIAL_YAW, TURN_RATE, WHEELS, YAW_RATE, ZERO, FLOOR

FREE = free_models(SETUP)
INERTIAL = (*FREE, FREE[-1]._replace(source="imu", force_noise=1e-3))
TRIAL = (*FREE, *trial_models(FREE[-1], "imu"))
ROLLING = (*FREE, *(model._replace(source="wheels", path_noise=1e-4) for model in FREE[1:3]))


def some_state(layout):
    """No state is zero, so that no term of a Jacobian is."""
    state = np.random.default_rng(0).uniform(0.02, 0.1, layout.size)
    state[KINEMATICS] = 1.0, -2.0, 1.5, 1.2, 0.8, -0.3, -0.5, 0.9, 0.2
    state[layout[HEADING]] = 0.62, -0.83
    return state


def ranges(*, doubts=(), antennas=(), transducers=("front",), body=LEVEL, one_way=False, clock=None):
    """The measurement, and a layout for it."""
    echoes = Echoes(
        stamp_ns=END_NS,
        speed=343.0,
        beacon=np.arange(4),
        anchor=SITE.positions,
        latency=np.full(4, 0.02),
        delay=np.array([0.061, 0.075, 0.058, 0.064]),
        sigma=np.full(4, 1e-4),
        offset=np.array([-0.3, -0.2, -0.1, 0.0]),
        one_way=one_way or clock is not None,
        clock=None if clock is None else np.array(clock),
    )
    batch = Batch.of([Heard(echoes, name, ARMS[name]) for name in transducers])
    errors = RangeErrors(np.full(4, 1e-3), (*doubts, SCALE)).hear(batch.links)
    return Ranges(batch, body, errors), layout_of(COUPLED + antennas, errors.blocks)


LAYOUT = ranges()[1]


def rolling(body, drives=False):
    vectors = np.array([[0.15, 0.02, 0], [1.5, 0.1, 0], [-0.01, 0.02, 0], [-0.07, 0.2, 0]])
    return Rolling(body, vectors, np.full(4, 1e-4), np.full(4, 0.1), drives)


def wheel_turn(aligned):
    travel = Travel(0.15 + 0.02j, 0.07, 1.5 + 0j, 0.7, held=0.01, speed_noise=1e-4, rate_noise=1e-4, exposure=2e-3)
    return WheelTurn(travel, np.array([0.01, 0.02]), aligned, slipped=0.0)


def increment(state, body=TILTED):
    """What an IMU makes of a swerving climb, once the tilt and the biases of that state are taken off."""
    imu = InertialUnit()
    for stamp_ns in range(0, END_NS + 1, 5_000_000):
        imu.add(Reading(stamp_ns, Imu(stamp_ns, (1.0, -2.0, 10.5), body.rates), arm=body.origin))
    belief = Belief(LAYOUT, np.ones(1), state[None], 1e-4 * LAYOUT.identity[None])
    start_ns, memory = END_NS - round(SECONDS * 1e9), {"imu": Path()}
    plan = Plan(SETUP, start_ns, END_NS, belief, bank_of(FREE[:1]), body, body, memory, FREE, [])
    imu.contribute(plan)
    return next(process for process in plan.processes if isinstance(process, Increment))


BOTH = ("front", "rear")
MEASUREMENTS = {
    "round trips": ranges(),
    "one way": ranges(one_way=True),
    "a lever": ranges(transducers=BOTH),
    "a tilted lever": ranges(transducers=BOTH, body=TILTED),
    "differences": ranges(clock=[0, 0, 1, 1]),
    "differences with a lever": ranges(clock=[0, 0, 1, 1], transducers=("rear",), body=TILTED),
    "clock drift": ranges(doubts=(DRIFT,), one_way=True),
    "wheels": (rolling(LEVEL), LAYOUT),
    "wheels with an IMU": (rolling(TILTED), LAYOUT),
    "barometer": (Heights(np.array([-0.2, 0.0]), np.ones(2), np.ones(2), ZERO), LAYOUT),
    "rangefinder": (Heights(np.array([-0.2, 0.0]), np.ones(2), np.ones(2), FLOOR, sign=-1.0), LAYOUT),
    "levelling": (Levelling(np.array([0.3, -0.2, 9.8]), FRAME, np.full(3, 0.05), 1.0), LAYOUT),
    "standstill": (Standstill(0.01, FRAME[2], 1.0), LAYOUT),
    "absent": (Absent(WIND), ranges(doubts=(WIND,))[1]),
}


def both_jacobians(measurement, layout, state):
    """The analytic one and the numerical one."""
    numerical = -differentiate(lambda at: measurement.linearize(layout, at).residuals, state)
    return measurement.linearize(layout, state).jacobian, numerical


@pytest.mark.parametrize(("measurement", "layout"), MEASUREMENTS.values(), ids=MEASUREMENTS)
def test_a_measurement(measurement, layout):
    np.testing.assert_allclose(*both_jacobians(measurement, layout, some_state(layout)), atol=1e-6)


def test_arrivals_but_for_the_transmit_time_that_they_share():
    measurement, layout = ranges(clock=[0, 0, 0, 0])
    analytic, numerical = both_jacobians(measurement, layout, some_state(layout))
    np.testing.assert_allclose(analytic - analytic[0], numerical - numerical[0], atol=1e-6)


@pytest.mark.parametrize(
    ("block", "size", "options", "neglected"),
    [
        (FLIGHT, 1.0, {"doubts": (FLIGHT,)}, 0.01),  # the vehicle's speed over that of sound
        (WIND, 3.0, {"doubts": (WIND,), "one_way": True}, 0.02),  # the wind's, likewise
        (ANTENNA, 0.03, {"antennas": (ANTENNA,), "transducers": BOTH}, 0.1),  # twice the pattern, for each radian
    ],
    ids=["flight", "wind", "antenna"],
)
def test_a_small_error_of_the_ranges_leaves_out_only_its_own_slope_with_the_pose(block, size, options, neglected):
    measurement, layout = ranges(**options)
    state = some_state(layout)
    state[layout[block]] = 0.0
    np.testing.assert_allclose(*both_jacobians(measurement, layout, state), atol=1e-6)
    state[layout[block]] = size
    analytic, numerical = both_jacobians(measurement, layout, state)
    np.testing.assert_allclose(analytic[:, layout[block]], numerical[:, layout[block]], atol=1e-6)
    np.testing.assert_allclose(analytic, numerical, atol=neglected)


@pytest.mark.parametrize("body", [LEVEL, TILTED], ids=["level", "tilted"])
def test_a_vector_of_the_body(body):
    vectors, state = np.array(list(ARMS.values())), some_state(LAYOUT)
    numerical = differentiate(lambda at: body.rotate(LAYOUT, at, vectors)[0], state)
    np.testing.assert_allclose(body.rotate(LAYOUT, state, vectors)[1], numerical, atol=1e-6)


def transition(process, models, about):
    step = Transition(LAYOUT, SECONDS, about, len(models))
    step.abouts = np.tile(about, (len(models), 1))
    for each in (FreeMotion(3), process):
        each.predict(step, bank_of(models))
    return step


def advance(process, models, state):
    """(K, n), by the equations as they are linearized at that very state."""
    step = transition(process, models, state)
    return step.matrix @ state + step.shift


INCREMENT = increment(some_state(LAYOUT) / 2)
UNALIGNED = INCREMENT._replace(body=INCREMENT.body._replace(aligned=False))
PROCESSES = {
    "IMU": (INCREMENT, INERTIAL),
    "IMU in 2-D": (INCREMENT._replace(dimensions=2), INERTIAL),
    "IMU with no heading": (UNALIGNED, FREE),
    "a yaw trial starts": (UNALIGNED._replace(trial="starts"), TRIAL),
    "a yaw trial runs": (UNALIGNED._replace(trial="runs"), TRIAL),
    "wheels turn": (wheel_turn(aligned=True), ROLLING),
    "wheels turn with no heading": (wheel_turn(aligned=False), ROLLING),
    "wheels drive": (rolling(LEVEL, drives=True), ROLLING),
    "wheels only measure": (rolling(TILTED), ROLLING),
    "free turn": (FreeTurn(aligned=True), FREE),
    "free turn with no heading": (FreeTurn(aligned=False), FREE),
    "held heading": (HeldHeading(0.1), FREE),
    "new reference": (NewReference(TILTED, ARMS["rear"]), FREE),
}


@pytest.mark.parametrize(("process", "models"), PROCESSES.values(), ids=PROCESSES)
def test_a_process(process, models):
    state = some_state(LAYOUT)
    step = transition(process, models, state)
    np.testing.assert_allclose(step.matrix, differentiate(lambda at: advance(process, models, at), state), atol=1e-6)
    np.testing.assert_allclose(step.noise, step.noise.transpose(0, 2, 1), atol=1e-12)
    assert np.linalg.eigvalsh(step.noise).min() > -1e-12


def test_the_imus_error_equations_match_integrating_its_readings_again():
    def pose(process, state):
        after = advance(process, INERTIAL, state)[-1]
        axes = process.body.rotate(LAYOUT, after, np.eye(3))[0]
        return np.concatenate([after[POSITION] / SECONDS**2, after[3:6] / SECONDS, after[6:9], axes.ravel()])

    state = some_state(LAYOUT)
    state[LAYOUT[HEADING]], state[LAYOUT[TILT]] = (0.6, -0.8), 0.0
    body = TILTED._replace(frame=np.eye(3))  # roll and pitch would pass some of a tilt's error on to the yaw
    once = increment(state, body)
    linearized = differentiate(lambda at: pose(once, at), state)
    integrated = differentiate(lambda at: pose(increment(at, body), at), state)
    for rows in (slice(9), slice(9, None)):  # apart, as gravity makes the motion's far larger than the axes'
        for column in np.r_[LAYOUT[TILT], LAYOUT[BIASES]]:
            largest = np.abs(integrated[rows, column]).max()
            np.testing.assert_allclose(linearized[rows, column], integrated[rows, column], atol=0.1 * largest + 1e-9)
