"""Hold the explanations against each other. The simplest that leaves only the usual errors wins."""

from collections.abc import Generator, Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.explanations import EXPLANATIONS, describe_scale
from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, fit_trials, say
from tdloc_ros.diagnose.measures import (
    find_change,
    measure_gap,
    measure_miss,
    measure_misses,
    measure_size,
    measure_usual,
    rescore,
)
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy

APPLIED, LEFT_OUT = ", as it now is", ", so it is left out"  # how the evidence ends, where there is a remedy
SOUND = Finding("", "", "", "")


class Look(NamedTuple):
    """How things stood when all explanations were last tried."""

    places: float = 1.5  # that the rounds covered; a parked vehicle's are 1
    misses: Mapping[str, float] = {}  # m by beacon, if nothing was found to blame for them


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
    looked: Look = Look()


def compare(scene: Scene, held: Verdict, *, cut: bool) -> Generator[None, None, Verdict]:
    """A remedy that is `held` stands until the ranges refute it, since its fault may not show everywhere.

    It pauses between its steps. `cut` says that the rounds have just been cut off at a change.
    """
    trials = [Trial(say(SOUND), harmless=True)]
    if held.finding and held.remedy.is_testable:
        trials.append(Trial(say(held.partial or held.finding, held.remedy), remedy=held.remedy))
    fits = fit_trials(trials, scene)
    standing = fits[-1] if fits[-1].score < fits[0].score + tuning.DECISIVE else fits[0]
    if len(fits) > 1 and not cut and (changed_ns := find_change(fits, standing, scene)) is not None:
        return held._replace(changed_ns=changed_ns)

    # A plain misfit is looked into unless the last look saw the same. Any other is, whenever the drive has doubled.
    misses = dict(zip(scene.names, measure_misses(standing, scene, excused=scene.usual_offset).tolist(), strict=True))
    limit = tuning.WORTH_A_LOOK * standing.expected
    plain = max(misses.values()) > limit
    new = any(miss > held.looked.misses.get(name, 0.0) + limit for name, miss in misses.items())
    slight = standing.noise / standing.typical > tuning.ALIKE * scene.rounds.white / scene.typical
    if new or (scene.places > 2 * held.looked.places and (plain or slight or standing is not fits[0])):
        kept = 0 if standing is fits[0] else 1
        fits = rescore(fits + (yield from _fit_explanations(scene, given=fits[0])), scene)
        verdict = _choose(fits, fits[kept], scene)
        places = max(scene.places, held.looked.places) if held.settled else held.looked.places
        if kept and verdict.fit is fits[kept] and verdict.settled and places > held.looked.places:
            verdict = _refine(verdict, fits, scene)
        blameless = verdict.settled and not (verdict.finding and verdict.finding.warning)
        looked = Look(places, misses if blameless else {})
    elif plain:
        return held._replace(fit=standing, changed_ns=None)
    else:
        verdict, looked = _choose(fits, standing, scene), Look(held.looked.places)

    assert verdict.fit
    confirmed = verdict.settled and verdict.finding and held.finding and verdict.finding.key == held.finding.key
    changed_ns = find_change(fits[:1] if confirmed else fits, verdict.fit, scene)  # a known fault can only end
    if held.remedy.period and verdict.remedy is NO_REMEDY:  # it does no harm where no sound is late
        verdict = held._replace(fit=verdict.fit)
    return verdict._replace(changed_ns=changed_ns, looked=looked)


def _fit_explanations(scene: Scene, given: Fit) -> Generator[None, None, list[Fit]]:
    fits = []
    for family in EXPLANATIONS:
        yield
        offered = [trial.start_from(given) for explain in family for trial in explain(scene, given)]
        if trials := [trial for trial in offered if scene.places > tuning.LEAST_PLACES or not trial.needs_drive]:
            if scene.rounds.size > 2 * tuning.LATEST:  # on fewer rounds, both make one short step
                yield
            fits += fit_trials(trials, scene)
    return fits


def _choose(fits: list[Fit], standing: Fit, scene: Scene) -> Verdict:
    """The standing explanation stays, unless another is decisively likelier and its fault is plain."""
    given = fits[0]
    candidates = [fit for fit in fits if fit.is_usual(scene) and (fit is standing or _is_earned(fit, given, scene))]
    if not candidates:
        return _give_up(standing, scene)
    candidates.sort(key=lambda fit: fit.score)
    best, *others = plausible = [fit for fit in candidates if fit.score < candidates[0].score + tuning.DECISIVE]
    suspicious = not best.trial.harmless and best.score < given.score - tuning.DECISIVE / 2
    slight = standing.is_usual(scene) and measure_size(best, scene) < tuning.PLAIN * measure_usual(best, scene)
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

    doubt = 0.0 if all(harmless) else max(measure_gap(given.points, fit.points) for fit in (best, *rivals))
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
    """The verdict that stands, with its figures measured anew. Only far better ones restart the track."""
    assert verdict.finding and verdict.fit
    same = [fit for fit in fits if fit.trial.spread and fit.trial.describe(fit)[0].key == verdict.finding.key]
    best = min(same, key=lambda fit: fit.score, default=None)
    if best is None or (gain := (verdict.fit.costs - best.costs) @ scene.weights) < 0:
        return verdict
    finding, remedy = _describe(best, fits[0], scene)
    if gain < tuning.DECISIVE and not remedy.acts_like(verdict.remedy):
        remedy = verdict.remedy
    return verdict._replace(finding=finding, remedy=remedy, harm=measure_gap(verdict.fit.points, best.points), fit=best)


def _is_earned(fit: Fit, given: Fit, scene: Scene) -> bool:
    """No change of height is claimed unless it is large, and no other reading unless it is far better."""
    if fit.trial.height_spread:
        return np.abs(fit.points[:, 2] - scene.settings.height).max() > tuning.LEAST_RISE * fit.typical
    if fit.trial.remedy is not NO_REMEDY and not fit.trial.spread:
        closer = tuning.BETTER * measure_miss(fit, scene) / fit.typical < measure_miss(given, scene) / given.typical
        return closer or fit.score < given.score - tuning.OVERWHELMING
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
    before, after = length(measure_miss(given, scene)), length(fit.noise)
    evidence = f"ranges miss by {before} as things stand, and by {after} with that put right"
    if remedy is not NO_REMEDY:
        evidence += LEFT_OUT if remedy.left_out else APPLIED
    return finding._replace(evidence=evidence), remedy


def _give_up(standing: Fit, scene: Scene) -> Verdict:
    """Nothing fits. A remedy that stands is kept, since it may be one of two faults."""
    miss = measure_miss(standing, scene)
    doubt = min(miss, 2 * standing.noise) if standing.is_whole(scene) else miss
    finding, remedy = standing.trial.describe(standing)
    evidence = f"they miss the table by {length(miss)}, and no one beacon, swap, unit, height or offset accounts for it"
    text = "the ranges' errors are unexplained" + (f", even though {finding.text}" if finding.text else "")
    advice = "have tdloc survey find the beacons"
    return Verdict(
        Finding("unexplained", text, evidence, advice), remedy, False, doubt, doubt, fit=standing, partial=finding
    )


def _note_settings(fit: Fit, scene: Scene) -> Finding | None:
    """What the user could state about a sound site, so that it need not be learnt after each start."""
    if abs(fit.scale) > max(tuning.LEAST_SCALE, tuning.ASTRAY * fit.scale_sigma) and scene.places > tuning.PRIOR_PLACES:
        evidence = f"the ranges show it to ± {fit.scale_sigma:.2%}"
        return describe_scale(fit.scale, scene.speed)._replace(evidence=evidence)
    stated, noise = scene.settings.range_noise(scene.speed), min(scene.rounds.white, fit.noise)
    brisk = scene.rounds.white > tuning.ALIKE * fit.noise  # then the ranges' jitter is motion
    if noise < tuning.BETTER * stated or brisk or scene.rounds.size < tuning.MANY_ROUNDS:
        return None
    evidence = f"they scatter by {length(noise)}, not {length(stated)}"
    advice = f"set range_sigma to {noise:.2g}"
    return Finding("noise", "echoes are noisier than configured", evidence, advice, warning=False)
