"""Say in plain words what stands out in a run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.report._analysis import Analysis
from tdloc_ros.report._words import count, duration, length, number, share

_ELLIPSE_50, _ELLIPSE_95 = 1.386, 5.991  # chi-square quantiles, for two degrees of freedom

_REFUSAL_ADVICE = {
    FixStatus.TOO_FEW_ECHOES: "tdloc plan shows where too few beacons are in range.",
    FixStatus.DEGENERATE: "tdloc plan shows where the beacons leave a direction open.",
    FixStatus.AMBIGUOUS: "Set side, or move a beacon off the line or plane of the others.",
    FixStatus.INCONSISTENT: "Check the beacon table, propagation_speed and delay_sigma.",
}


class Finding(NamedTuple):
    """One thing worth knowing."""

    text: str  # "b4 reads 0.21 m long"
    detail: str = ""  # the evidence, or what to do
    warning: bool = True
    beacon: str | None = None  # the one that it blames


def find(analysis: Analysis) -> list[Finding]:
    """Warnings, then what is in order."""
    topics = _missing_estimates, _bad_input, _beacon_verdict, _shared_faults, _silences, _accuracy
    return sorted((finding for topic in topics for finding in topic(analysis)), key=lambda finding: not finding.warning)


def _missing_estimates(analysis: Analysis) -> Iterator[Finding]:
    if analysis.answered < 0.9 or any(gap.missing == "estimate" and gap.start > 0 for gap in analysis.gaps):
        run = analysis.run
        causes = {f"{status.value}. {_REFUSAL_ADVICE.get(status, '')}": n for status, n in run.refusals.items()}
        causes["no usable echo."] = len(run.pings) - len(np.unique(run.echoes.time))
        cause = max(causes, key=causes.__getitem__)
        explains = causes[cause] > (1 - analysis.answered) * len(run.pings) / 4
        detail = f"The usual cause: {cause}".strip() if explains else ""
        yield Finding(f"{share(1 - analysis.answered)} of pings have no estimate", detail)


def _bad_input(analysis: Analysis) -> Iterator[Finding]:
    if jumps := len(analysis.run.starts_ns) - 1:
        yield Finding(f"The clock jumps back {count(jumps, 'time')}", "The parts are shown end to end.")
    if strays := analysis.run.strays:
        yield Finding(f"{count(strays, 'ping')} with a stamp far out of line", "The figures here leave those out.")
    for cause, (times, first) in analysis.run.problems.items():
        yield Finding(f"{cause.capitalize()}: {count(times, 'time')}", f"The first: {first}.")


def _beacon_faults(analysis: Analysis) -> Iterator[Finding]:
    biases, tally, ids = analysis.biases, analysis.tally, analysis.run.beacons.ids
    usual_noise, usually_rejected = _median(biases.noise), _median(tally.rejected)
    # A fault elsewhere can get a sound beacon's echoes rejected, but the bias fit sees through that.
    exonerated = (biases.sigma < 2 * usual_noise) & (biases.outlying < _median(biases.outlying) + 0.1)
    # What a sound beacon may show by chance, given how few echoes it has.
    root_count = np.sqrt(np.maximum(tally.heard * len(analysis.run.pings), 1))
    most_rejected = usually_rejected + 0.1 + 4 * np.sqrt(usually_rejected * (1 - usually_rejected)) / root_count
    most_noise = max(usual_noise, analysis.run.range_sigma / 2, 1e-3) * (3 + 20 / root_count)
    for row in np.argsort(-np.nan_to_num(np.abs(biases.bias) * biases.clear), kind="stable"):
        name, rejected = ids[row], f"{share(tally.rejected[row])} of its echoes"
        spurned = tally.rejected[row] > most_rejected[row] and root_count[row] > 3
        also = f"; {rejected} are rejected" if spurned else ""
        if tally.silent[row]:
            text, detail = "was never heard", "It is off, hidden, or answers under another id."
        elif biases.noise[row] > most_noise[row]:
            text = f"scatters by {length(biases.noise[row])}"
            detail = f"The others by {length(usual_noise)}{also}. It may be moved, swapped or obstructed."
        elif biases.clear[row]:
            text, detail = f"reads {_off(biases.bias[row])}", f"Give or take {length(biases.sigma[row])}{also}."
        elif spurned and not exonerated[row]:
            text = f"has {rejected} rejected"
            detail = f"Against the track, it is typically {_off(tally.residual[row])}."
        else:
            continue
        yield Finding(f"{name} {text}", detail, beacon=name)


def _beacon_verdict(analysis: Analysis) -> Iterator[Finding]:
    faults, biases = list(_beacon_faults(analysis)), analysis.biases
    yield from faults
    doubt = _median(biases.sigma)
    if doubt > max(2 * _median(biases.noise), analysis.run.range_sigma) and not biases.clear.any():
        detail = f"It fixes them only to ± {length(doubt)}. Drive round the whole site, or give the truth."
        yield Finding("This run cannot show the beacons' biases", detail, warning=False)
    elif np.isfinite(doubt) and not faults:
        yield Finding("No beacon stands out", f"Their biases are known to about ± {length(doubt)}.", warning=False)


def _shared_faults(analysis: Analysis) -> Iterator[Finding]:
    biases, echoes = analysis.biases, analysis.run.echoes
    if biases.speed_error:
        given = _median(echoes.speed)
        text = f"The signal is {share(abs(biases.speed_error))} {'faster' if biases.speed_error > 0 else 'slower'}"
        detail = f"The echoes fit {given * (1 + biases.speed_error):.1f} m/s, and propagation_speed is {given:.1f}."
        yield Finding(f"{text} than configured", detail)
    noise, configured = _median(biases.noise), analysis.run.range_sigma
    if len(echoes.time) >= 200 and max(noise, configured) > 1e-3 and not configured / 3 < noise < 1.5 * configured:
        text = f"Echoes are {'noisier' if noise > configured else 'steadier'} than configured"
        detail = f"They scatter by {length(noise)}, and delay_sigma stands for {length(configured)}."
        yield Finding(text, detail, warning=noise > configured)
    if (rejected := _median(analysis.tally.rejected)) > 0.05:
        late = float(np.mean(echoes.residual[echoes.rejected] > 0))
        cause = "as reflections do" if late > 0.8 else "so reflections are not the whole cause"
        yield Finding(
            f"{share(rejected)} of a typical beacon's echoes are rejected", f"{share(late)} read long, {cause}."
        )


def _silences(analysis: Analysis) -> Iterator[Finding]:
    if gaps := [gap for gap in analysis.gaps if gap.missing == "echoes"]:
        total, longest = sum(gap.length for gap in gaps), gaps[0]
        text = f"No echoes for {duration(total)}, in {count(len(gaps), 'gap')}"
        serious = longest.length >= 1 or total > 0.05 * analysis.run.pings[-1]
        yield Finding(text, f"The longest lasts {duration(longest.length)}, from {longest.start:.1f} s.", bool(serious))


def _accuracy(analysis: Analysis) -> Iterator[Finding]:
    errors, truth, settings = analysis.errors, analysis.truth, analysis.run.settings
    if errors is None:
        if len(truth.time) and len(analysis.track.time):
            detail = f"It runs from {truth.time[0]:.1f} to {truth.time[-1]:.1f} s after the first ping."
            yield Finding("The truth covers none of the track", detail)
        return
    if (settings.offset_x or settings.offset_y or settings.offset_z) and np.isnan(analysis.run.replayed.heading).all():
        detail = "Without wheel odometry there is no heading, so the track is the transducer's."
        yield Finding("The errors may include the transducer's offset", detail)
    normalized = errors.normalized[np.isfinite(errors.normalized)]
    if len(normalized) < 20:
        return
    inside, ratio = float(np.mean(normalized <= _ELLIPSE_95)), np.sqrt(np.median(normalized) / _ELLIPSE_50)
    if inside < 0.85 or ratio > 1.5:
        verdict = "too small"
    else:
        verdict = "a little small" if ratio > 1.2 else "cautious" if ratio < 0.7 else "honest"
    detail = (
        f"Errors are typically {number(ratio)} times what it claims, and {share(inside)} lie inside its 95% ellipse."
    )
    yield Finding(f"The covariance is {verdict}", detail, warning=verdict == "too small")
    if verdict != "too small" and (wild := errors.normalized > 6**2).any():
        detail = (
            f"The first is at {errors.time[wild][0]:.1f} s; the worst is {length(errors.position[wild].max())} off."
        )
        yield Finding(f"{count(int(wild.sum()), 'estimate')} missed the truth by over 6σ", detail)


def _off(metres: float) -> str:
    return f"{length(abs(metres))} {'long' if metres > 0 else 'short'}"


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
