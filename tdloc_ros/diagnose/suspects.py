"""Beacons that stand out from the others: biased, erratic, often rejected, silent, or not in the table."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from tdloc_ros.diagnose.finding import Finding, length, listed
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.update import EchoOutcome, Update

_ENOUGH = 12  # echoes, before a beacon is judged
_STANDS_OUT = 7.0  # times the spread of all residuals; a few beacons with lasting errors show that spread poorly
_MORE_REJECTED = 0.25  # of its echoes, beyond the typical beacon's share
_MANY_REJECTED = 0.05  # far more than the tail of the noise
_GROSS = 100.0  # times that spread: no latency or obstacle does this
_STRETCHES = 8  # of the pings, in each of which a silent beacon is looked for
_MAD_TO_SIGMA = 1.48


def judge_beacons(updates: Sequence[Update], beacons: Beacons, least: float) -> list[Finding]:
    """One finding for each such beacon, the worst first. A spread of residuals under `least` metres is luck."""
    echoes: dict[str, list[EchoOutcome]] = defaultdict(list)
    for update in updates:
        for echo in update.echoes:
            if not math.isnan(echo.residual):
                echoes[echo.beacon].append(echo)
    judged = {name: own for name, own in echoes.items() if len(own) >= _ENOUGH}
    if not judged:
        return []
    sizes = {name: median([abs(echo.residual) for echo in own]) for name, own in judged.items()}
    rejected = {name: 1 - sum([echo.accepted for echo in own]) / len(own) for name, own in judged.items()}
    spread, usual = max(_MAD_TO_SIGMA * median(sizes.values()), least), median(rejected.values())

    if sum(share > 0.5 for share in rejected.values()) >= len(judged) / 2:
        return []  # the track is then the likelier to be wrong

    findings = []
    for name in sorted(judged, key=lambda name: -sizes[name]):
        # Four standard errors of a share, since reflections strike at random.
        often = rejected[name] > usual + max(_MORE_REJECTED, 4 * math.sqrt(max(usual, 0.1) / len(judged[name])))
        if sizes[name] > _STANDS_OUT * spread or often:
            findings.append(_describe(name, judged[name], rejected[name], usual, spread))
    if usual > _MANY_REJECTED:
        text, advice = f"{usual:.0%} of a typical beacon's echoes are rejected", "reflections are the usual cause"
        findings.append(Finding("reflections", text, "", advice, warning=False))
    if median(map(len, judged.values())) >= 2 * _ENOUGH:
        findings += _silent(updates, beacons)
    return findings


def judge_ids(pings: Sequence[Ping], beacons: Beacons) -> Finding | None:
    """Ids that keep coming and are not in the table. One that comes once is a garbled message."""
    counts = Counter(echo[0] for ping in pings for echo in ping.echoes if echo[0] not in beacons.index)
    unknown = sorted(name for name, count in counts.items() if count >= min(3, len(pings)))
    if not unknown:
        return None
    theirs, ours = (listed([repr(name[:40]) for name in names]) for names in (unknown, beacons.ids))
    text, advice = f"echoes come from the unknown ids {theirs}", "add them, spelt as the driver spells them"
    return Finding("unknown ids", text, f"the beacon table has {ours}", advice)


def _describe(name: str, echoes: list[EchoOutcome], rejected: float, usual: float, spread: float) -> Finding:
    bias = median([echo.residual for echo in echoes])
    scatter = _MAD_TO_SIGMA * median([abs(echo.residual - bias) for echo in echoes])
    evidence = f"the others are within {length(spread)}" + f", and {rejected:.0%} of its echoes are rejected" * (
        rejected > usual + _MORE_REJECTED
    )
    if abs(bias) > max(2 * scatter, 2 * spread):
        text, advice = f"reads {length(abs(bias))} {'long' if bias > 0 else 'short'}", "run tdloc calibrate"
        advice += ", unless something blocks its path" * (bias > 0)
        advice = advice if abs(bias) < _GROSS * spread else "check its id, and its row in the beacon table"
    elif scatter > _STANDS_OUT * spread:
        jumps = median([abs(after.residual - before.residual) for before, after in pairwise(echoes)])
        text = f"scatters by {length(scatter)}"
        advice = (
            "check the device"
            if jumps > scatter / 2
            else "measure its position again, since its error follows the vehicle"
        )
    else:
        text, evidence = f"has {rejected:.0%} of its echoes rejected", f"the typical beacon has {usual:.0%}"
        advice = "clear its path of obstacles and reflectors"
    return Finding("suspect", f"{name} {text}", evidence, advice, beacons=(name,))


def _silent(updates: Sequence[Update], beacons: Beacons) -> Iterator[Finding]:
    """Those never heard, although for most of the time they were nearer than some that were."""
    heard = {echo.beacon for update in updates[len(updates) // 5 :] for echo in update.echoes}
    located = [
        (each.estimate.position, [echo for echo in each.echoes if echo.accepted]) for each in updates if each.estimate
    ]
    if len(heard) == len(beacons) or len(located) < _STRETCHES:
        return
    in_reach = np.zeros(len(beacons))
    for stretch in np.array_split(np.arange(len(located)), _STRETCHES):
        rows = [beacons.index[echo.beacon] for at in stretch for echo in located[at][1]]
        distances = np.linalg.norm(np.array([located[at][0] for at in stretch])[:, None] - beacons.positions, axis=2)
        moments = [place for place, at in enumerate(stretch) for _ in located[at][1]]
        in_reach += distances.max(axis=0) < distances[moments, rows].max(initial=0)
    silent = [name for row in np.flatnonzero(in_reach >= _STRETCHES / 2) if (name := beacons.ids[row]) not in heard]
    if len(silent) <= len(heard) / 3:  # more than that are behind walls or racks
        for name in silent:
            evidence = "beacons further away are heard"
            yield Finding("silent", f"{name} is silent", evidence, "check its power and its id", beacons=(name,))
