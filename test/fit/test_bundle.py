import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tdloc_ros.fit.bundle import Bundle
from tdloc_ros.fit.excerpts import Excerpt
from tdloc_ros.fit.recording import gather
from tdloc_ros.fit.reference import Reference
from tdloc_ros.fit.site import Priors
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

HALL = paper_hall()


def simulate(seconds=20, settings=None, **values):
    """The recording, and base_link's true track with 3 cm of noise."""
    items = list(Simulator(HALL, SimSettings(**{"odometry_rate": 0, "ping_rate": 5, **values})).run(seconds))
    truth = {item.stamp_ns: item for item in items if isinstance(item, TrueState)}
    recording = gather([Excerpt(0, [x for x in items if not isinstance(x, TrueState)])], HALL, settings or Settings())
    states = [truth[min(truth, key=lambda near: abs(near - stamp_ns))] for stamp_ns in recording.stamps_ns]
    rotation = Rotation.from_euler("z", [[state.yaw] for state in states]).as_matrix()
    position = np.array([state.position for state in states]) + rotation @ recording.arms[0]
    noise = np.random.default_rng(0).normal(0, 0.03, position.shape) * [1, 1, 0]
    return recording, Track(position + noise, rotation), position


def adjust(recording, start, beacons, settings, priors):
    bundle = Bundle(recording, start, beacons, settings)
    bundle.approach(priors)
    bundle.settle(priors)
    return bundle.result()


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def test_the_sizes_of_lasting_errors_are_learnt_and_the_uncertainties_count_them():
    fits = [
        adjust(*simulate(lasting_sigma=0.05, seed=seed)[:2], HALL, Settings(), Priors(bias=1.0)) for seed in range(4)
    ]
    assert np.mean([fit.lasting for fit in fits]) == pytest.approx(0.05, rel=0.15)
    assert np.mean([fit.noise for fit in fits]) == pytest.approx(0.0136, rel=0.25)
    assert 0.5 < rms(np.array([fit.beacons.latencies / fit.latency_sigma for fit in fits])) < 1.4


def test_a_free_layout_is_found_in_spite_of_late_echoes_and_keeps_the_tables_frame():
    recording, start, _ = simulate(multipath=0.15)
    rough = HALL.positions + np.random.default_rng(1).normal(0, 0.2, (9, 3)) * [1, 1, 0]
    fit = adjust(recording, start, Beacons(HALL.ids, rough), Settings(), Priors(position=np.inf))
    found, true = (np.linalg.norm(x[:, None] - x, axis=2) for x in (fit.beacons.positions, HALL.positions))
    assert found == pytest.approx(true, abs=0.02)
    assert fit.beacons.positions.mean(0) == pytest.approx(rough.mean(0), abs=1e-6)
    assert np.sqrt(fit.position_covariance.max()) < 0.01 and fit.settings.lasting_sigma == 0
    assert np.mean(fit.trust < 0.5) == pytest.approx(0.15, abs=0.04)


def test_one_way_echoes_place_the_vehicle_where_it_sent_them():
    settings = Settings(one_way=True)
    errors = []
    for assumed in (settings, Settings()):
        recording, start, true = simulate(8, assumed, one_way=True)
        errors.append(adjust(recording, start, HALL, assumed, Priors()).track.position - true)
    right, wrong = errors
    assert rms(right) < 0.006 < 0.012 < rms(wrong)


def test_a_second_transducer_is_placed_by_the_attitude_or_else_left_out():
    recording, start, true = simulate(8, transducers="a=0.3,0,0;b=-0.2,0.1,0")
    fit = adjust(recording, start, HALL, Settings(), Priors())
    assert np.isfinite(fit.residual).all() and rms(fit.residual) < 0.015 and rms(fit.track.position - true) < 0.005
    alone = adjust(recording, Track(start.position), HALL, Settings(), Priors())
    assert (np.isfinite(alone.residual) == (recording.transducer[recording.ping] == 0)).all()


def test_the_track_is_cut_where_the_vehicle_was_carried_and_stale_ranges_are_left_out():
    recording, start, true = simulate(12, carry_period=5, stale=True, dropout=0.3)
    fit = adjust(recording, start, HALL, Settings(), Priors())
    assert np.abs(fit.track.position - true).max() < 0.05
    assert len(fit.residual) == pytest.approx(0.7 * 9 * 60, rel=0.1)


@pytest.mark.parametrize(
    "values", [{"transducers": "a=0.3,0,0;b=-0.2,0.1,0"}, {"trajectory": "drone"}, {"measurement": "arrivals"}]
)
def test_every_jacobian(values):
    size, rng = 3 if "trajectory" in values else 2, np.random.default_rng(0)
    settings = Settings(dimensions=size)
    recording, start, true = simulate(1.5, settings, **values)
    reference = Reference(recording.times, true[:, :size], np.exp(1j * recording.times), 0.02, 0.1)
    solver = Bundle(recording, start, HALL, settings, reference).solver
    at = solver.unknowns + rng.normal(0, 0.05, len(solver.unknowns))
    for term in solver.terms:
        analytic = np.zeros((len(term.columns), len(at)))
        np.add.at(analytic, (np.arange(len(analytic))[:, None], term.columns), term.linearize(at).jacobian)
        assert analytic == pytest.approx(-differentiate(lambda x, term=term: term.linearize(x).residual, at), abs=1e-6)
