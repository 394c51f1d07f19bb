"""Every figure that the report and the view show."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report.alignment import FrameShift, find_height, find_shift
from tdloc_ros.report.recorder import replay_run
from tdloc_ros.report.residuals import Tally, find_residuals, tally_beacons
from tdloc_ros.report.run import Heights, Run
from tdloc_ros.report.score import Errors, find_errors, known, median
from tdloc_ros.report.states import GAP, States, collect_states, collect_truth, interpolate, longest_step
from tdloc_ros.report.words import count, duration

_DATES = range(10**9, 10**10)  # s; stamps outside 2001 to 2286 are not dates


class Gap(NamedTuple):
    """A stretch of the run in which something was missing."""

    start: float  # s
    length: float  # s
    missing: str  # "echoes", or "estimate" although there were echoes


class Analysis(NamedTuple):
    """One track of a run, measured."""

    name: str  # of the track or the tag, where there are several
    run: Run
    track: States  # the run's own, or another that was given
    truth: States  # may be empty
    errors: Errors | None  # None unless some estimate has truth
    shift: FrameShift | None
    height: float  # m, by which the track lies above the truth throughout
    aligned_errors: Errors | None  # with that shift and that height taken out
    tally: Tally
    answered: float  # share of pings that have an estimate
    gaps: list[Gap]  # the longest first

    @property
    def suspects(self) -> set[str]:
        """The beacons that a finding blames."""
        return {name for verdict in self.run.verdicts for name in verdict.finding.beacons}

    @property
    def residual_limit(self) -> float:
        """The metres either side of zero that show every beacon's usual residual, and the scatter about it."""
        usual = known(np.hypot(self.tally.residual, self.tally.scatter))
        return float(max(1.5 * usual.max(), 4 * np.median(usual), 1e-3)) if len(usual) else 1.0

    @property
    def heights(self) -> list[Heights]:
        """What each height sensor says. One that has no zero of its own is laid onto the track."""
        return [each if each.has_zero else self._lay_onto_track(each) for each in self.run.heights]

    def _lay_onto_track(self, heights: Heights) -> Heights:
        above = median(heights.z - interpolate(self.track, heights.time).position[:, 2])
        return heights._replace(z=heights.z - np.nan_to_num(above))


class Tag(NamedTuple):
    """One vehicle's part of a fleet's recording."""

    name: str
    inputs: Iterable[Input]
    truth: Iterable[TrueState] = ()


def analyse_tracks(
    run: Run, truth: Iterable[TrueState] = (), tracks: Mapping[str, Iterable[Estimate]] | None = None
) -> list[Analysis]:
    """One analysis for each of the named tracks, or with none, that of the run's own."""
    true = collect_truth(truth, run.zeros_ns)
    if not tracks:
        return [analyse("", run, run.track, true)]
    return [analyse(name, run, collect_states(track, run.zeros_ns), true) for name, track in tracks.items()]


def analyse_fleet(beacons: Beacons, tags: Iterable[Tag], settings: Settings) -> list[Analysis]:
    """Replay each tag through a localizer of its own. Time zero is the first ping of the first."""
    analyses: list[Analysis] = []
    for tag in tags:
        run = replay_run(beacons, tag.inputs, settings, analyses[0].run.zeros_ns[0] if analyses else None)
        analyses.append(analyse(tag.name, run, run.track, collect_truth(tag.truth, run.zeros_ns)))
    return analyses


def analyse(name: str, run: Run, track: States, truth: States) -> Analysis:
    """Measure one track."""
    errors, shift = find_errors(track, truth), find_shift(track, truth, run.beacons.width)
    aligned = shift.apply(truth) if shift else truth
    height = find_height(track, aligned)
    aligned = aligned._replace(position=aligned.position + np.array([0, 0, height]))
    answered = np.isin(run.pings, track.time)
    if answered.sum() < len(track.time) / 2:  # its stamps are not the pings', as with a fixed output rate
        answered = np.isfinite(interpolate(track, run.pings).position[:, 0])
    return Analysis(
        name=name,
        run=run,
        track=track,
        truth=truth,
        errors=errors if len(errors.time) else None,
        shift=shift,
        height=height,
        aligned_errors=find_errors(track, aligned) if len(errors.time) else None,
        tally=tally_beacons(run, find_residuals(run, aligned)),
        answered=float(answered.mean()),
        gaps=_find_gaps(run, run.pings[answered]),
    )


def is_fleet(analyses: Sequence[Analysis]) -> bool:
    """Whether they are of several vehicles, and not tracks of one."""
    return analyses[0].run is not analyses[-1].run


def describe(analyses: Sequence[Analysis]) -> str:
    """One line on when it was, and how large."""
    first, parts = analyses[0], []
    if (seconds := first.run.zeros_ns[0] // NANOSECONDS) in _DATES:
        parts.append(f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M:%S} UTC")
    pings = np.concatenate([each.run.pings for each in analyses]) if is_fleet(analyses) else first.run.pings
    parts += [
        f"{count(len(pings), 'ping')} in {duration(np.ptp(pings))}",
        count(len(first.run.beacons), "beacon"),
        f"{first.run.settings.dimensions}-D",
        "replayed from the echoes" if first.track is first.run.track else "as recorded",
    ]
    if not any(len(each.truth.time) for each in analyses):
        parts.append("no ground truth")
    return " · ".join(parts)


def rank_beacons(analysis: Analysis) -> list[int]:
    """The rows of the beacons that were heard or are suspected: suspects, then those that fit worst."""
    ids, tally, suspects = analysis.run.beacons.ids, analysis.tally, analysis.suspects
    misfit = np.nan_to_num(np.hypot(tally.residual, tally.scatter))
    rows = [row for row, name in enumerate(ids) if tally.echoes[row] or name in suspects]
    return sorted(rows, key=lambda row: (ids[row] not in suspects, -misfit[row]))


def _find_gaps(run: Run, answered: Floats) -> list[Gap]:
    if len(run.pings) < 2:
        return []
    longest = longest_step(run.pings)
    interval = longest / GAP
    edges = np.concatenate([[run.pings[0] - interval], run.heard, [run.pings[-1] + interval]])
    silent = np.diff(edges) > longest
    gaps = [
        Gap(float(start + interval), float(end - start - interval), "echoes")
        for start, end in zip(edges[:-1][silent], edges[1:][silent], strict=True)
    ]
    missed = np.flatnonzero(~np.isin(run.heard, answered))
    for streak in np.split(missed, np.flatnonzero((np.diff(missed) > 1) | silent[missed[1:]]) + 1):
        if len(streak) >= GAP - 1:
            gaps.append(Gap(float(run.heard[streak[0]]), float(np.ptp(run.heard[streak]) + interval), "estimate"))
    return sorted(gaps, key=lambda gap: -gap.length)
