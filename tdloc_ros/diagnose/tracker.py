"""What the localizer's own updates say: its problems, the errors that it has learnt, and why it has no position."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from tdloc_ros.diagnose.finding import Finding, length, offset_finding
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.update import Update

RELAYED = {  # causes of the tracker's problems that become findings, and the advice for each
    "stale": "have the driver send each range once",
    "mirror": "set side (--side), or move a beacon off the line or plane of the others",
    "imu": "check its driver and its mount",
    "wheels": "check it for slip, and for its frame",
}
_ADVICE = {
    FixStatus.TOO_FEW_ECHOES: "tdloc plan shows where too few beacons are in range",
    FixStatus.DEGENERATE: "spread the beacons round the vehicle; tdloc plan shows where they leave a direction open",
    FixStatus.AMBIGUOUS: RELAYED["mirror"],
    FixStatus.INCONSISTENT: "no unit, swap, height or offset explains it, so have tdloc survey find the beacons",
}
_USUAL_OFFSET = {True: 0.5, False: 0.12}  # m, for radio and for sound: what devices have out of the box
_SURE = 4.0  # standard deviations
_FIXES = 3  # solved, at most, to learn why there is no position


def relay(cause: str, message: str) -> Finding:
    """One of the tracker's problems as a finding."""
    if cause == "mirror":
        return Finding(cause, FixStatus.AMBIGUOUS.value, message, RELAYED[cause])
    text, _, evidence = message.partition("; ")
    return Finding(cause, text + f", so {evidence}" * bool(evidence), "", RELAYED[cause])


def is_content(updates: Sequence[Update], noise: float) -> bool:
    """Whether the ranges fit as they are, to within their noise. No check of the table could then find anything."""
    echoes = [echo for update in updates for echo in update.echoes]
    kept = [echo.residual for echo in echoes if echo.accepted]
    if not kept or any(update.estimate is None for update in updates[len(updates) // 2 :]):
        return False
    left_out = Counter(echo.beacon for echo in echoes if not echo.accepted)
    if left_out:
        heard = Counter(echo.beacon for echo in echoes)
        if any(count > max(2, 0.4 * heard[name]) for name, count in left_out.items()):
            return False
    errors = updates[-1].errors
    if errors and abs(errors.offset) > max(noise, 2 * errors.offset_sigma):
        return False
    if errors and abs(errors.scale) > max(0.002, 2 * errors.scale_sigma):
        return False
    return sum([residual * residual for residual in kept]) < len(kept) * (1.15 * noise) ** 2


def judge_errors(errors: LearntErrors, speed: float, noise: float) -> Iterator[Finding]:
    """What the user could state, so that it need not be learnt after each start."""
    usual = max(_USUAL_OFFSET[speed > RADIO_SPEED], 3 * noise if speed < RADIO_SPEED else 0)
    if abs(errors.offset) > max(usual + 2 * errors.offset_sigma, _SURE * errors.offset_sigma):
        yield offset_finding(errors.offset, speed, f"the tracker has learnt that, to ± {length(errors.offset_sigma)}")
    if abs(errors.scale) > max(0.005, _SURE * errors.scale_sigma):
        evidence = f"the tracker has learnt that, to ± {errors.scale_sigma:.2%}"
        if speed > RADIO_SPEED:
            text = f"ranges read {abs(errors.scale):.1%} {'long' if errors.scale > 0 else 'short'}"
            advice = "tdloc calibrate measures it for good"
        else:
            text = f"the signal is {abs(errors.scale):.1%} {'slower' if errors.scale > 0 else 'faster'} than configured"
            advice = f"set propagation_speed to {speed / (1 + errors.scale):.1f}"
        yield Finding("scale", text, evidence, advice, warning=False)
    if errors.sizes.noise > 1.5 * noise:
        evidence = f"they scatter by {length(errors.sizes.noise)}, not {length(noise)}"
        advice = f"set range_sigma to {errors.sizes.noise:.2g}"
        yield Finding("noise", "echoes are noisier than configured", evidence, advice, warning=False)


def judge_absence(unlocated: Sequence[Update], scatter: float | None) -> Finding:
    """Why these pings have no estimate. `scatter` is the misfit of ranges that fit the table, though loosely."""
    fixes = [update.fix for update in unlocated[:: -max(len(unlocated) // _FIXES, 1)][:_FIXES]]
    failed = [fix for fix in fixes if fix and fix.status is not FixStatus.OK]
    if not failed:
        advice = "turn tracking off (--no-tracking) to see what each gives alone"
        return Finding("no position", "the pings do not agree on a track", "", advice)
    status = Counter(fix.status for fix in failed).most_common(1)[0][0]
    fix = next(fix for fix in failed if fix.status is status)
    if not median(fix.echoes.size for fix in failed):
        dropped = Counter(problem.cause for update in unlocated for problem in update.problems)
        evidence = f"most are dropped as {dropped.most_common(1)[0][0]!r}" if dropped else "the pings are empty"
        return Finding("no position", "no usable echo", evidence, "check the driver and the beacons' power")
    if status is FixStatus.INCONSISTENT and scatter:
        evidence, advice = f"ranges miss the table by {length(scatter)}", f"set range_sigma to {scatter:.2g}"
        return Finding("no position", "no fix: echoes are noisier than configured", evidence, advice)
    cause = "mirror" if status is FixStatus.AMBIGUOUS else "no position"
    return Finding(cause, f"no fix: {status.value}", fix.reason, _ADVICE.get(status, ""))
