"""Hold the explanations against each other. The simplest that leaves only the usual errors wins."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose.explanations import EXPLANATIONS, describe_scale
from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, fit_trials
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy
from tdloc_ros.diagnose.rounds import LATEST, median_of
from tdloc_ros.diagnose.trials import COMMON, say
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight

DECISIVE = 8.0  # of score, which is odds of 55 to 1
_OVERWHELMING = 60.0  # of score
_WORTH_A_LOOK = 1.5  # times the expected error, by which the worst beacon's ranges miss
_STRUCTURED = 1.25  # times the white noise: a misfit that is worth a look whenever the drive has doubled
_PLAIN = 3.0  # times the usual error: the size of a fault that is named
_PRIOR_PLACES = 4.0  # that the expected error counts for, beside the places at which it has been measured
_LEAST_LASTING = 0.4  # share of the errors' variance, since an explanation may have soaked some of it up
_LEAST_SCALE = 0.005  # that is worth a word: 3 °C of air
_LEAST_RISE = 0.08  # of a range; less changes all ranges nearly alike, as a drifting clock does
_CHANGED = 25.0  # of score, by which the earlier rounds favour one explanation, and the later ones another
_ANYTHING = 3.0  # the score of a range that could be anything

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
    refined: bool = False  # it is the last verdict with better figures, so the track can go on
    trials: int = 1  # how many were fitted
    looked: float = 1.5  # the places that the rounds covered when all explanations were last tried


def compare(scene: Scene, held: Verdict) -> Verdict:
    """A remedy that is `held` stands until the ranges refute it, since its fault may not show everywhere."""
    trials = [Trial(say(SOUND), harmless=True)]
    if held.finding and held.remedy.is_testable:
        trials.append(Trial(say(held.finding, held.remedy), remedy=held.remedy))
    fits = fit_trials(trials, scene)
    kept = len(fits) - 1 if fits[-1].score < fits[0].score + DECISIVE else 0
    standing, looked = fits[kept], held.looked
    structured = standing.noise / standing.typical > _STRUCTURED * scene.rounds.white / scene.typical
    if _measure_miss(standing) > _WORTH_A_LOOK * standing.expected or (
        (structured or kept) and scene.places > 2 * looked
    ):
        fits += fit_trials([trial for explain in EXPLANATIONS for trial in explain(scene, fits[0])], scene)
        fits, looked = _rescore(fits, scene), max(scene.places, looked) if held.settled else looked
    verdict = _choose(fits, fits[kept], scene)
    if kept and verdict.fit is fits[kept] and verdict.settled and looked > held.looked:
        verdict = _refine(verdict, fits, scene)
    assert verdict.fit
    changed_ns = _find_change(fits, verdict.fit, scene)
    if held.remedy.period and verdict.remedy is NO_REMEDY:  # it does no harm where no sound is late
        verdict = held._replace(fit=verdict.fit)
    return verdict._replace(changed_ns=changed_ns, trials=len(fits), looked=looked)


def _rescore(fits: list[Fit], scene: Scene) -> list[Fit]:
    """The rounds were weighed as if all their error lasted. If the best fit leaves white noise, they count for more."""
    best = min(fits, key=lambda fit: fit.score)
    lasting = max(1 - (scene.rounds.white * best.typical / scene.typical / best.noise) ** 2, _LEAST_LASTING)
    weights = 1 / (1 + lasting * (1 / scene.weights - 1))
    rescored = []
    for fit in fits:
        score = fit.score + np.nan_to_num(fit.costs) @ (weights - scene.weights)
        rescored.append(fit._replace(score=float(score - _measure_overpaid(fit, scene)[1:] @ weights[1:])))
    return rescored


def _measure_overpaid(fit: Fit, scene: Scene) -> Floats:
    """(B,) of score. A trial's own errors were charged as if each round drew them anew, but they may wander slowly."""
    renewed = min(2 * scene.novelty[1:].mean(), 1.0)  # the share of a lasting error's variance that is new in a round
    ratios = (fit.trial.noise / fit.noise) ** 2 * scene.rounds.heard
    overpaid = (np.log1p(ratios) - np.log1p(renewed * ratios)).sum(axis=1)
    for spread, values in zip((fit.trial.height_spread, fit.trial.clock_spread), fit.points.T[2:], strict=True):
        if spread:
            overpaid += max(math.log(spread**2 / (np.mean(np.diff(values) ** 2) + (3 * fit.noise) ** 2)), 0.0)
    return overpaid


def _choose(fits: list[Fit], standing: Fit, scene: Scene) -> Verdict:
    given = fits[0]
    candidates = [fit for fit in fits if fit.is_usual(scene) and (fit is standing or _is_earned(fit, given, scene))]
    if not candidates:
        return _give_up(standing, scene)
    least = min(fit.score for fit in candidates)
    plausible = sorted((fit for fit in candidates if fit.score < least + DECISIVE), key=lambda fit: fit.score)
    best = standing if any(fit is standing for fit in plausible) else plausible[0]
    if standing.is_usual(scene) and _measure_size(best, scene) < _PLAIN * _measure_usual(best, scene):
        best = standing
    suspicious = not plausible[0].trial.harmless and plausible[0].score < given.score - DECISIVE / 2
    if best is given:
        return Verdict(_note_settings(given, scene), settled=not suspicious, fit=given)

    finding, remedy = _describe(best, given, scene)
    harm = 0.0 if best.trial.harmless else _measure_gap(given.points, best.points)
    rivals = [] if best is standing else [fit for fit in plausible if _differs(fit, finding)]
    if not rivals:
        doubt = max(harm, _measure_size(best, scene) / 2) if harm and remedy is NO_REMEDY else 0.0
        return Verdict(finding, remedy, doubt=doubt, harm=harm, fit=best)
    one_culprit = finding.beacons and all(fit.trial.describe(fit)[0].beacons == finding.beacons for fit in rivals)
    doubt = max(_measure_gap(given.points, fit.points) for fit in (best, *rivals))
    if one_culprit and best.trial.harmless:
        return Verdict(finding, settled=all(fit.trial.harmless for fit in rivals), fit=best)
    if one_culprit and remedy.left_out:  # whatever ails it
        doubt = 0.0
    else:
        remedy = NO_REMEDY
    if not one_culprit and any(fit.trial.harmless for fit in (best, *rivals)):
        doubt *= not all(fit.trial.harmless for fit in (best, *rivals))
        return Verdict(settled=False, doubt=doubt, fit=best)
    other = rivals[0].trial.describe(rivals[0])[0]
    text = f"either {finding.text}, or {other.text}"
    advice = "drive further, which may tell them apart, or check both"
    blamed = tuple(dict.fromkeys(finding.beacons + other.beacons))
    return Verdict(
        Finding("ambiguous", text, finding.evidence, advice, beacons=blamed), remedy, False, doubt, harm, fit=best
    )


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
    if fit.trial.moves is not None and fit.trial.rarity > COMMON:
        return scene.places > 0.8 * len(fit.trial.spread)
    if fit.trial.remedy is not NO_REMEDY and not fit.trial.spread:
        halved = 2 * _measure_miss(fit) / fit.typical < _measure_miss(given) / given.typical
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
    evidence = (
        f"ranges miss by {length(_measure_miss(given))} as things stand, and by {length(fit.noise)} with that put right"
    )
    if remedy is not NO_REMEDY:
        evidence += ", so it is left out" if remedy.left_out else ", as it now is"
    return finding._replace(evidence=evidence), remedy


def _give_up(standing: Fit, scene: Scene) -> Verdict:
    """Nothing fits. A remedy that stands is kept, since it may be one of two faults."""
    miss = _measure_miss(standing)
    doubt = min(miss, 2 * standing.noise) if standing.inliers.sum() > 0.8 * scene.rounds.heard.sum() else miss
    finding, remedy = standing.trial.describe(standing)
    evidence = f"they miss the table by {length(miss)}, and no one beacon, swap, unit, height or offset accounts for it"
    text = "the ranges' errors are unexplained" + (f", even though {finding.text}" if finding.text else "")
    advice = "have tdloc survey find the beacons"
    return Verdict(Finding("unexplained", text, evidence, advice), remedy, False, doubt, doubt, fit=standing)


def _note_settings(fit: Fit, scene: Scene) -> Finding | None:
    """What the user could state about a sound site, so that it need not be learnt after each start."""
    if abs(fit.scale) > max(_LEAST_SCALE, 4 * fit.scale_sigma) and scene.places > _PRIOR_PLACES:
        return describe_scale(fit.scale, scene.speed)._replace(
            evidence=f"the ranges show it to ± {fit.scale_sigma:.2%}"
        )
    stated, noise = scene.settings.range_noise(scene.speed), min(scene.rounds.white, fit.noise)
    if noise < 2 * stated or scene.rounds.white > 1.5 * fit.noise or scene.rounds.size < 4 * LATEST:
        return None
    evidence = f"they scatter by {length(noise)}, not {length(stated)}"
    return Finding(
        "noise", "echoes are noisier than configured", evidence, f"set range_sigma to {noise:.2g}", warning=False
    )


def _measure_miss(fit: Fit) -> float:
    """The worst beacon's error in m, all along or lately. Stray outliers do not count."""
    distances = sight(fit.points[:, None, :3], fit.anchors)[0]
    misses = np.abs(fit.residuals + fit.offset + fit.scale * distances)
    return float(max(median_of(misses, axis=0, share=0.7).max(), median_of(misses[-LATEST:], axis=0, share=0.4).max()))


def _measure_size(fit: Fit, scene: Scene) -> float:
    """How much the fault changes the ranges of the beacon that it strikes most, in m."""
    points = fit.points.copy()
    if scene.settings.dimensions == 2:
        points[:, 2] = scene.settings.height
    sound = sight(points[:, None, :3], scene.anchors)[0] * (1 + fit.scale) + fit.offset
    changes = scene.rounds.ranges - sound - points[:, 3:] * scene.rounds.clocked
    if np.any(fit.trial.noise):  # stray reflections are no such fault
        return float(median_of(np.abs(changes), axis=0, share=0.4).max())
    return float(median_of(np.abs(changes - fit.residuals), axis=0, share=0.75).max())


def _measure_usual(fit: Fit, scene: Scene) -> float:
    """The σ of a range's error in m: as expected at first, and as measured once the vehicle has been to many places."""
    measured = max(fit.noise, float(np.median(np.abs(median_of(fit.residuals, axis=0)))))
    share = scene.places / (scene.places + _PRIOR_PLACES)
    return max(math.sqrt(share * measured**2 + (1 - share) * fit.expected**2), measured)


def _measure_gap(points: Floats, others: Floats) -> float:
    """Between two tracks, in m across the floor, all along or lately."""
    gaps = np.linalg.norm(points[:, :2] - others[:, :2], axis=1)
    return float(max(np.quantile(gaps, 0.75), np.median(gaps[-LATEST:])))


def _find_change(fits: list[Fit], best: Fit, scene: Scene) -> int | None:
    """The stamp before and after which different explanations fit, or none does."""
    costs = np.array([*(fit.costs for fit in fits), _ANYTHING * scene.rounds.heard.sum(axis=1)])
    gains = np.nan_to_num(best.costs - costs).cumsum(axis=1)
    before, after = gains, gains[:, -1:] - gains
    contrast = np.where(before * after < 0, np.minimum(np.abs(before), np.abs(after)), 0.0)[:, : -LATEST // 2]
    if not contrast.size or contrast.max() < _CHANGED:
        return None
    other = contrast.max(axis=1).argmax()
    return scene.rounds.stamps_ns[int(np.abs(gains[other, : -LATEST // 2] - gains[other, -1] / 2).argmax()) + 1]
