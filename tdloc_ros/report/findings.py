"""What the page lists: the diagnosis, the run's losses, and what only the truth can show."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.report.analysis import Analysis
from tdloc_ros.report.score import Errors, FrameShift
from tdloc_ros.report.words import count, duration, length, number, share

ELLIPSE_50, ELLIPSE_95 = 1.386, 5.991  # chi-square quantiles, for two degrees of freedom
_OTHER_FRAME = 0.1  # of the site's width; a calibration shifts its frame by far less


class Finding(NamedTuple):
    """One thing worth knowing."""

    text: str  # "b4 reads 0.21 m long"
    detail: str = ""  # the evidence, or what to do
    warning: bool = True
    beacon: str | None = None  # the one that it blames, or the first of them


def find(analysis: Analysis) -> list[Finding]:
    """Warnings, then what is in order."""
    topics = _diagnosis, _losses, _silences, _accuracy
    return sorted((finding for topic in topics for finding in topic(analysis)), key=lambda finding: not finding.warning)


def _diagnosis(analysis: Analysis) -> Iterator[Finding]:
    run = analysis.run
    for finding in run.findings:
        beacon = finding.beacons[0] if finding.beacons else None
        parts = finding.evidence, finding.advice, "estimates are withheld" * finding.discredits
        text = finding.text if beacon and finding.text.startswith(beacon) else _capital(finding.text)
        yield Finding(text, " ".join(f"{_capital(part)}." for part in parts if part), finding.warning, beacon)
    if len(run.replayed.time) and not any(finding.beacons or finding.discredits for finding in run.findings):
        yield Finding("No beacon stands out", warning=False)


def _losses(analysis: Analysis) -> Iterator[Finding]:
    if analysis.answered < 0.9 or any(gap.missing == "estimate" and gap.start > 0 for gap in analysis.gaps):
        yield Finding(f"{share(1 - analysis.answered)} of pings have no estimate")
    if jumps := len(analysis.run.starts_ns) - 1:
        yield Finding(f"The clock jumps back {count(jumps, 'time')}", "The parts are shown end to end.")
    if strays := analysis.run.strays:
        yield Finding(f"{count(strays, 'ping')} with a stamp far out of line", "The figures here leave those out.")
    for cause, times, first in analysis.run.problems.unexplained(analysis.run.findings):
        yield Finding(f"{_capital(cause)}: {count(times, 'time')}", f"The first, {first}.")


def _silences(analysis: Analysis) -> Iterator[Finding]:
    if gaps := [gap for gap in analysis.gaps if gap.missing == "echoes"]:
        total, longest = sum(gap.length for gap in gaps), gaps[0]
        text = f"No echoes for {duration(total)}, in {count(len(gaps), 'gap')}"
        serious = longest.length >= 1 or total > 0.05 * analysis.run.pings[-1]
        yield Finding(text, f"The longest lasts {duration(longest.length)}, from {longest.start:.1f} s.", bool(serious))


def _accuracy(analysis: Analysis) -> Iterator[Finding]:
    errors, truth, run = analysis.aligned_errors, analysis.truth, analysis.run
    if errors is None:
        if len(truth.time) and len(analysis.track.time):
            detail = f"It runs from {truth.time[0]:.1f} to {truth.time[-1]:.1f} s after the first ping."
            yield Finding("The truth covers none of the track", detail)
        return
    if analysis.shift:
        yield _shift(analysis.shift, errors, run.beacons.width)
    if run.arms[:, :2].any() and np.isnan(run.replayed.attitude[:, 0]).all():
        yield Finding("The errors may include the transducer's offset", "Nothing in this run shows the heading.")
    position = _consistency("covariance", errors.normalized)
    yield from filter(None, [position, _consistency("velocity's covariance", errors.normalized_velocity)])
    if position and not position.warning and (wild := errors.normalized > 6**2).any():
        first, worst = errors.time[wild][0], errors.position[wild].max()
        detail = f"The first is at {first:.1f} s; the worst is {length(worst)} off."
        yield Finding(f"{count(int(wild.sum()), 'estimate')} missed the truth by over 6σ", detail)


def _shift(frame: FrameShift, errors: Errors, site_width: float) -> Finding:
    metres, left = float(np.linalg.norm(frame.shift)), float(np.sqrt(np.mean(errors.position**2)))
    if frame.mirrored:
        detail = f"If it was surveyed, do so again with --flip. Mirrored, the position error is {length(left)} RMS."
        return Finding("The beacon table is a mirror image of the truth's", detail)
    text = f"The beacon table's frame is shifted {length(metres)} and turned {abs(math.degrees(frame.turn)):.2f}°"
    detail = f"That is usual after a survey or a calibration. Without it, the position error is {length(left)} RMS."
    return Finding(f"{text} from the truth's", detail, warning=metres / site_width + abs(frame.turn) > _OTHER_FRAME)


def _consistency(subject: str, normalized: Floats) -> Finding | None:
    normalized = normalized[np.isfinite(normalized)]
    if len(normalized) < 20:
        return None
    inside, ratio = float(np.mean(normalized <= ELLIPSE_95)), np.sqrt(np.median(normalized) / ELLIPSE_50)
    if inside < 0.8 or ratio > 1.5:
        verdict = "too small"
    else:
        verdict = "a little small" if ratio > 1.2 else "cautious" if ratio < 0.7 else "honest"
    detail = f"Errors are typically {number(ratio)} times what it claims; {share(inside)} lie inside its 95% ellipse."
    return Finding(f"The {subject} is {verdict}", detail, warning=verdict == "too small")


def _capital(words: str) -> str:
    """The start of a sentence, unless it is a name that the user types."""
    first = words.partition(" ")[0]
    return words if first == "tdloc" or "_" in first else words[:1].upper() + words[1:]
