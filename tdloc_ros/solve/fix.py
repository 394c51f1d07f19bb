"""One fix, from echoes that may include wrong ones."""

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import direction_of_travel
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.attempt import UNDETERMINED, attempt_fix, cost_threshold
from tdloc_ros.solve.outliers import Consensus, find_consensus
from tdloc_ros.solve.refine import in_metres, linearise
from tdloc_ros.solve.standard_form import SolverError
from tdloc_ros.solve.start import Start, static_start
from tdloc_ros.solve.window import echoes_needed

_NEAR = 6.0  # standard deviations of range from a beacon
_NEAR_MISS = 10.0  # standard deviations of residual
_PLAINLY_WRONG = 2.0  # times ε, in the closed form's misfit


def solve_fix(echoes: Echoes, settings: FixSettings) -> Fix:
    """Position and velocity at the echoes' stamp, or a status that says why not. No data makes it raise."""
    if echoes.one_way and not settings.speed_prior:  # nothing else bounds the velocity of a one-way ping
        settings = settings.changed(speed_prior=True)
    spare = int(settings.side == "none")  # a `side` stands in for one beacon
    needed, heard = echoes_needed(settings), len(set(echoes.beacon.tolist()))
    if echoes.size < needed - 1 + spare or heard < settings.dimensions + spare:
        reason = f"{echoes.size} usable echoes from {heard} beacons; a fix needs {needed - 1 + spare}"
        hint = ", or one fewer with `side` set" if spare and heard == settings.dimensions else ""
        return Fix(FixStatus.TOO_FEW_ECHOES, echoes, reason=reason + hint)
    try:
        with np.errstate(all="ignore"):  # what overflows ends as NaN, which passes no test
            echoes = _allow_for_nearness(echoes)
            return _solve_robustly(_allow_for_lasting_errors(echoes, settings), needed, settings)._replace(
                echoes=echoes
            )
    except (SolverError, np.linalg.LinAlgError, ArithmeticError) as error:
        return Fix(FixStatus.SOLVER_FAILED, echoes, reason=str(error))


def _solve_robustly(echoes: Echoes, needed: int, settings: FixSettings) -> Fix:
    """Use all the echoes if one position explains them, and otherwise those that agree."""
    start = static_start(echoes, settings)
    if start is None:
        return Fix(FixStatus.DEGENERATE, echoes, reason=UNDETERMINED)
    plainly_wrong = start.misfit > _PLAINLY_WRONG * cost_threshold(echoes.size, settings)
    fix = None if plainly_wrong else attempt_fix(echoes, start, settings)[0]
    if fix and fix.status is not FixStatus.INCONSISTENT:
        return fix

    may_reject = settings.reject_outliers and echoes.size > needed
    consensus = find_consensus(echoes, start, needed + 1, settings) if may_reject else None
    repaired = _solve_agreeing(echoes, consensus, settings) if consensus else None
    return repaired or fix or _solve_for_the_record(echoes, start, settings)


def _solve_agreeing(echoes: Echoes, consensus: Consensus, settings: FixSettings) -> Fix | None:
    """The fix from the consensus alone, with evidence on every echo."""
    agreeing = echoes.take(consensus.kept)
    start = static_start(agreeing, settings)
    if start is None:
        return None
    fix, fit = attempt_fix(agreeing, start._replace(position=consensus.position), settings)
    if fit is None or fix.evidence is None:
        return None
    residual, rejected = linearise(echoes, fit.state, settings)[0], ~consensus.kept
    evidence = fix.evidence._replace(residuals=in_metres(residual, echoes), rejected=rejected)
    fix = fix._replace(echoes=echoes, evidence=evidence)

    # Echoes that only just failed suggest more noise than was stated, in the kept ones too.
    plausible = residual[np.abs(residual) < _NEAR_MISS]
    if fix.estimate and len(plausible) > agreeing.size:
        covariance = fix.estimate.covariance * max(1, plausible.dot(plausible) / (len(plausible) - settings.dimensions))
        yaw_variance = direction_of_travel(fix.estimate.velocity, covariance)[1]
        return fix._replace(estimate=fix.estimate._replace(covariance=covariance, yaw_variance=yaw_variance))
    return fix


def _solve_for_the_record(echoes: Echoes, start: Start, settings: FixSettings) -> Fix:
    """A ping that is all but certain to fail still gets its evidence, though not at the slow fallback's price."""
    try:
        fix = attempt_fix(echoes, start, settings, fallback=False)[0]
        if fix.evidence:
            return fix
    except SolverError:
        pass
    return Fix(FixStatus.INCONSISTENT, echoes, reason="the echoes disagree: no position comes near to fitting them")


def _allow_for_nearness(echoes: Echoes) -> Echoes:
    """A range not much longer than its own noise is a small circle, which no straight constraint stands for."""
    blur = _NEAR * echoes.sigma - (echoes.delay - echoes.latency)
    if max(blur.tolist()) <= 0:
        return echoes
    return echoes._replace(sigma=np.hypot(echoes.sigma, np.maximum(blur, 0) / 2))


def _allow_for_lasting_errors(echoes: Echoes, settings: FixSettings) -> Echoes:
    """A beacon's lasting error does not average out: each of its n echoes in a window bears n times the variance."""
    lasting = 2 * settings.lasting_sigma / echoes.speed
    if not lasting:
        return echoes
    repeats = (echoes.beacon[:, None] == echoes.beacon).sum(axis=1)
    return echoes._replace(sigma=np.sqrt(echoes.sigma**2 + repeats * lasting**2))
