"""One fix, from echoes that may include wrong ones."""

from contextlib import suppress
from typing import TypeVar

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.attempt import UNDETERMINED, attempt_fix, cost_threshold
from tdloc_ros.solve.centre import Centre, find_centre
from tdloc_ros.solve.outliers import Subset, find_consensus
from tdloc_ros.solve.standard_form import SolverError
from tdloc_ros.solve.window import echoes_needed

_Settings = TypeVar("_Settings", bound=FixSettings)
FAILURES = (SolverError, np.linalg.LinAlgError, ArithmeticError)  # all that bad data can raise
_NEAR_MISS = 10.0  # standard deviations of residual, up to which a rejected echo may be understated noise
_PLAINLY_WRONG = 2.0  # times ε, in the closed form's misfit; it only decides what is tried first


def solve_fix(echoes: Echoes, settings: FixSettings) -> Fix:
    """Position and velocity at the echoes' stamp, or a status that says why not. No data makes it raise."""
    settings = suit_settings(settings, echoes)
    if shortage := _describe_shortage(echoes, settings):
        return Fix(FixStatus.TOO_FEW_ECHOES, echoes, reason=shortage)
    try:
        with np.errstate(all="ignore"):  # what overflows ends as NaN, which passes no test
            fix = _solve_robustly(allow_for_lasting_errors(echoes, settings), settings)
    except FAILURES as error:
        return Fix(FixStatus.SOLVER_FAILED, echoes, reason=str(error))
    return fix if fix.echoes is echoes else fix._replace(echoes=echoes)


def suit_settings(settings: _Settings, echoes: Echoes) -> _Settings:
    """The settings, with the speed prior if the echoes are one-way, since nothing else bounds the velocity then."""
    return settings.changed(speed_prior=True) if echoes.one_way and not settings.speed_prior else settings


def allow_for_lasting_errors(echoes: Echoes, settings: FixSettings) -> Echoes:
    """A beacon's lasting error does not average out: each of its n echoes in a window bears n times the variance."""
    lasting = 2 * settings.lasting_sigma / echoes.speed
    if not lasting:
        return echoes
    repeats = (echoes.beacon[:, None] == echoes.beacon).sum(axis=1)
    return echoes._replace(sigma=np.sqrt(echoes.sigma**2 + repeats * lasting**2))


def _describe_shortage(echoes: Echoes, settings: FixSettings) -> str:
    """What is lacking for a fix, or "" if nothing is."""
    p, heard, count = settings.dimensions, echoes.beacon_count, echoes.measurement_count
    if echoes.clock is not None:
        enough = count >= p and heard > p
        return "" if enough else f"{count} time differences between {heard} beacons; a fix needs {p} between {p + 1}"
    sided = settings.side != "none"  # it stands in for one beacon
    needed = echoes_needed(settings) - 1 if sided else echoes_needed(settings)
    if count >= needed and heard >= (p if sided else p + 1):
        return ""
    hint = ", or one fewer with `side` set" if heard == p and not sided else ""
    return f"{count} usable echoes from {heard} beacons; a fix needs {needed}{hint}"


def _solve_robustly(echoes: Echoes, settings: FixSettings) -> Fix:
    """Use all the echoes if one position explains them, and otherwise those that agree."""
    centre = find_centre(echoes, settings)
    if centre is None:
        return Fix(FixStatus.DEGENERATE, echoes, reason=UNDETERMINED)
    plainly_wrong = centre.misfit > _PLAINLY_WRONG * cost_threshold(echoes.measurement_count, settings)
    fix = None if plainly_wrong else attempt_fix(echoes, centre, settings).fix
    if fix and fix.status is not FixStatus.INCONSISTENT:
        return fix

    may_reject = settings.reject_outliers and echoes.measurement_count > echoes_needed(settings)
    consensus = find_consensus(echoes, centre, settings) if may_reject else None
    repaired = _solve_agreeing(echoes, consensus, settings) if consensus else None
    return repaired or fix or _solve_for_the_record(echoes, centre, settings)


def _solve_agreeing(echoes: Echoes, consensus: Subset, settings: FixSettings) -> Fix | None:
    """The fix from the consensus alone, with evidence on every echo."""
    agreeing = echoes.take(consensus.kept)
    centre = find_centre(agreeing, settings)
    if centre is None:
        return None
    fix = attempt_fix(agreeing, centre.moved_to(consensus.fit.position), settings).fix
    if fix.evidence is None:
        return None
    residuals = consensus.fit.residual * echoes.range_sigma
    residuals[consensus.kept] = fix.evidence.residuals
    fix = fix._replace(echoes=echoes, evidence=fix.evidence._replace(residuals=residuals, rejected=~consensus.kept))

    # Echoes that only just failed suggest more noise than was stated, in the kept ones too.
    plausible = consensus.fit.residual[np.abs(consensus.fit.residual) < _NEAR_MISS]
    if fix.estimate is None or len(plausible) <= agreeing.size:
        return fix
    freedom = len(plausible) - agreeing.clock_count - settings.dimensions
    covariance = fix.estimate.covariance * max(1, plausible.dot(plausible) / freedom)
    return fix._replace(estimate=fix.estimate._replace(covariance=covariance))


def _solve_for_the_record(echoes: Echoes, centre: Centre, settings: FixSettings) -> Fix:
    """A ping that is all but certain to fail still gets its evidence, though not at the slow fallback's price."""
    with suppress(SolverError):
        fix = attempt_fix(echoes, centre, settings, fallback=False).fix
        if fix.evidence:
            return fix
    return Fix(FixStatus.INCONSISTENT, echoes, reason="the echoes disagree: no position comes near to fitting them")
