"""Hold the explanations against each other. The simplest that leaves only the usual errors wins."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose.explanations import EXPLANATIONS, describe_scale
from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, fit_trials
from tdloc_ros.diagnose.measures import (
    PRIOR_PLACES,
    find_change,
    measure_gap,
    measure_miss,
    measure_size,
    measure_usual,
    rescore,
)
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy
from tdloc_ros.diagnose.rounds import LATEST
from tdloc_ros.diagnose.trials import COMMON, say

DECISIVE = 8.0  # of score, which is odds of 55 to 1
_OVERWHELMING = 60.0  # of score
_WORTH_A_LOOK = 1.5  # times the expected error, by which the worst beacon's ranges miss
_STRUCTURED = 1.25  # times the white noise: a misfit that is worth a look whenever the drive has doubled
_NOISIER = 1.35  # times the least noise left by explanations that give each round one more unknown
_PLAIN = 3.0  # times the usual error: the size of a fault that is named
_LEAST_PLACES = 2.4  # fewer show no geometry
_LEAST_SCALE = 0.005  # that is worth a word: 3 °C of air
_LEAST_RISE = 0.08  # of a range; less changes all ranges nearly alike, as a drifting clock does

APPLIED, LEFT_OUT = ", as it now is", ", so it is left out"  # how the evidence ends, where there is a remedy
SOUND = Finding("", "", "", "")


class Verdict(NamedTuple):
    """What the recent ranges say."""

    finding: Finding | None = None
    remedy: Remedy = NO_REMEDY
    settled: bool = True  # one explanation fits, and no other does as well
    doubt: float = 0.0  # m, by which a track that has the remedy may still be off
    harm: float = 0.0  # m, by which a track that lacked it was
    changed_ns: int | None = None  # since then the ranges have told another story
    fit: Fit | None = None
    partial: Finding | None = None  # whose remedy is kept, although it leaves the ranges unexplained
    refined: bool = False  # it is the last verdict with better figures, so the track can go on
    trials: int = 1  # how many were fitted
    looked: float = 1.5  # the places that the rounds covered when all explanations were last tried


def compare(scene: Scene, held: Verdict) -> Verdict:
    """A remedy that is `held` stands until the ranges refute it, since its fault may not show everywhere."""
    trials = [Trial(say(SOUND), harmless=True)]
    if held.finding and held.remedy.is_testable:
        trials.append(Trial(say(held.partial or held.finding, held.remedy), remedy=held.remedy))
    fits = fit_trials(trials, scene)
    kept = len(fits) - 1 if fits[-1].score < fits[0].score + DECISIVE else 0
    looked = held.looked
    if _is_worth_a_look(fits[kept], scene, looked):
        fits += fit_trials([trial for explain in EXPLANATIONS for trial in explain(scene, fits[0])], scene)
        fits = rescore(fits, scene)
        looked = max(scene.places, looked) if held.settled else looked
    verdict = _choose(fits, fits[kept], scene)
    if kept and verdict.fit is fits[kept] and verdict.settled and looked > held.looked:
        verdict = _refine(verdict, fits, scene)
    assert verdict.fit
    changed_ns = find_change(fits, verdict.fit, scene)
    if held.remedy.period and verdict.remedy is NO_REMEDY:  # it does no harm where no sound is late
        verdict = held._replace(fit=verdict.fit)
    return verdict._replace(changed_ns=changed_ns, trials=len(fits), looked=looked)


def _is_worth_a_look(standing: Fit, scene: Scene, looked: float) -> bool:
    """Always where ranges plainly miss. A slight misfit, or a remedy, gets a look whenever the drive has doubled."""
    if measure_miss(standing) > _WORTH_A_LOOK * standing.expected:
        return True
    slight = standing.noise / standing.typical > _STRUCTURED * scene.rounds.white / scene.typical
    return (slight or standing.trial.remedy is not NO_REMEDY) and scene.places > 2 * looked


def _choose(fits: list[Fit], standing: Fit, scene: Scene) -> Verdict:
    """The standing explanation stays, unless another is decisively likelier and its fault is plain."""
    given = fits[0]
    candidates = [fit for fit in fits if fit.is_usual(scene) and (fit is standing or _is_earned(fit, given, scene))]
    loose = [fit for fit in candidates if fit.trial.is_loose]
    quietest = min((fit.noise for fit in loose), default=0.0)
    candidates = [fit for fit in candidates if not fit.trial.is_loose or fit.noise < _NOISIER * quietest]
    if not candidates:
        return _give_up(standing, scene)
    candidates.sort(key=lambda fit: fit.score)
    best, *others = plausible = [fit for fit in candidates if fit.score < candidates[0].score + DECISIVE]
    suspicious = not best.trial.harmless and best.score < given.score - DECISIVE / 2
    slight = standing.is_usual(scene) and measure_size(best, scene) < _PLAIN * measure_usual(best, scene)
    if slight or any(fit is standing for fit in plausible):
        best, others = standing, []
    if best is given:
        return Verdict(_note_settings(given, scene), settled=not suspicious, fit=given)

    finding, remedy = _describe(best, given, scene)
    harm = 0.0 if best.trial.harmless else measure_gap(given.points, best.points)
    verdict = Verdict(finding, remedy, harm=harm, fit=best)
    if rivals := [fit for fit in others if _differs(fit, finding)]:
        return _hedge(verdict, rivals, given)
    if harm and remedy is NO_REMEDY:
        size = measure_size(best, scene)
        return verdict._replace(doubt=float(np.clip(harm, size / 2, size)))
    return verdict


def _hedge(verdict: Verdict, rivals: list[Fit], given: Fit) -> Verdict:
    """Several fit alike. The doubt covers them all, and they are named unless one is harmless."""
    best, finding = verdict.fit, verdict.finding
    assert best and finding
    others = [fit.trial.describe(fit)[0] for fit in rivals]
    harmless = [fit.trial.harmless for fit in (best, *rivals)]
    one_culprit = finding.beacons and all(other.beacons == finding.beacons for other in others)
    if one_culprit and best.trial.harmless:
        return verdict._replace(settled=all(harmless))

    doubt = max(measure_gap(given.points, fit.points) for fit in (best, *rivals))
    if all(harmless) or doubt < _PLAIN * best.expected:  # the tracker's own covariance covers that
        doubt = 0.0
    if any(harmless) and not one_culprit:
        return Verdict(settled=False, doubt=doubt, fit=best)
    text = f"either {finding.text}, or {others[0].text}"
    advice = "drive further, which may tell them apart, or check both"
    blamed = tuple(dict.fromkeys(finding.beacons + others[0].beacons))
    both = Finding("ambiguous", text, finding.evidence, advice, beacons=blamed)
    if one_culprit and verdict.remedy.left_out:  # whatever ails it
        return verdict._replace(finding=both, remedy=Remedy(left_out=verdict.remedy.left_out), settled=False)
    both = both._replace(evidence=finding.evidence.removesuffix(APPLIED).removesuffix(LEFT_OUT))
    return verdict._replace(finding=both, remedy=NO_REMEDY, settled=False, doubt=doubt)


def _refine(verdict: Verdict, fits: list[Fit], scene: Scene) -> Verdict:
    """The verdict that stands, with its figures measured anew on the longer drive."""
    assert verdict.finding and verdict.fit
    same = [fit for fit in fits if fit.trial.spread and fit.trial.describe(fit)[0].key == verdict.finding.key]
    best = min(same, key=lambda fit: fit.score, default=None)
    if best is None or best.costs.sum() > verdict.fit.costs.sum():
        return verdict
    finding, remedy = _describe(best, fits[0], scene)
    return verdict._replace(finding=finding, remedy=remedy, fit=best, refined=True)


def _is_earned(fit: Fit, given: Fit, scene: Scene) -> bool:
    """No height or place is claimed before a drive could show it, and no other reading unless it is far better."""
    if fit.trial.height_spread:
        return np.abs(fit.points[:, 2] - scene.settings.height).max() > _LEAST_RISE * fit.typical
    if fit.trial.moves is not None and fit.trial.rarity > COMMON:  # an unset beacon needs no drive
        return scene.places > _LEAST_PLACES
    if fit.trial.remedy is not NO_REMEDY and not fit.trial.spread:
        halved = 2 * measure_miss(fit) / fit.typical < measure_miss(given) / given.typical
        return halved or fit.score < given.score - _OVERWHELMING
    return True


def _differs(fit: Fit, finding: Finding) -> bool:
    """Whether it says something else, and not just more of the same."""
    other = fit.trial.describe(fit)[0]
    if other.cause == finding.cause and set(other.beacons) > set(finding.beacons):
        return False
    return other.key != finding.key or (other.text != finding.text and not fit.trial.spread and "unit" in other.cause)


def _describe(fit: Fit, given: Fit, scene: Scene) -> tuple[Finding, Remedy]:
    finding, remedy = fit.trial.describe(fit)
    if finding.evidence:
        return finding, remedy
    before, after = length(measure_miss(given)), length(fit.noise)
    evidence = f"ranges miss by {before} as things stand, and by {after} with that put right"
    if remedy is not NO_REMEDY:
        evidence += LEFT_OUT if remedy.left_out else APPLIED
    return finding._replace(evidence=evidence), remedy


def _give_up(standing: Fit, scene: Scene) -> Verdict:
    """Nothing fits. A remedy that stands is kept, since it may be one of two faults."""
    miss = measure_miss(standing)
    doubt = min(miss, 2 * standing.noise) if standing.inliers.sum() > 0.8 * scene.rounds.heard.sum() else miss
    finding, remedy = standing.trial.describe(standing)
    evidence = f"they miss the table by {length(miss)}, and no one beacon, swap, unit, height or offset accounts for it"
    text = "the ranges' errors are unexplained" + (f", even though {finding.text}" if finding.text else "")
    advice = "have tdloc survey find the beacons"
    return Verdict(
        Finding("unexplained", text, evidence, advice), remedy, False, doubt, doubt, fit=standing, partial=finding
    )


def _note_settings(fit: Fit, scene: Scene) -> Finding | None:
    """What the user could state about a sound site, so that it need not be learnt after each start."""
    if abs(fit.scale) > max(_LEAST_SCALE, 4 * fit.scale_sigma) and scene.places > PRIOR_PLACES:
        evidence = f"the ranges show it to ± {fit.scale_sigma:.2%}"
        return describe_scale(fit.scale, scene.speed)._replace(evidence=evidence)
    stated, noise = scene.settings.range_noise(scene.speed), min(scene.rounds.white, fit.noise)
    if noise < 2 * stated or scene.rounds.white > 1.5 * fit.noise or scene.rounds.size < 4 * LATEST:
        return None
    evidence = f"they scatter by {length(noise)}, not {length(stated)}"
    advice = f"set range_sigma to {noise:.2g}"
    return Finding("noise", "echoes are noisier than configured", evidence, advice, warning=False)
