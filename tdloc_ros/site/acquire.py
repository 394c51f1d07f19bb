"""A first track, and the diagnosis of the recording."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tdloc_ros.diagnose import Diagnosis, Finding
from tdloc_ros.diagnose.finding import listed
from tdloc_ros.fit import Recording, Track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Input, Ping
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.site.drive import refuse_unusable
from tdloc_ros.site.trials import confirmed, plain, workable
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

Watch = Callable[[Iterable[Update]], Iterable[Update]]  # passes on every update of the first track

_TOO_LITTLE = 0.3  # of the echoes accepted
_TOO_FEW_KEPT = 0.5  # of the pings or their echoes; then the recording's units, ids or stamps may be at fault
_GROSS = {"stamps", "table unit", "delay unit", "medium"}  # causes of findings that show with no track


class Start(NamedTuple):
    """Where the fit starts from."""

    track: Track
    table: Beacons  # with swaps undone, and a guess at a long reply latency
    swapped: dict[str, str]  # each of these beacons has the position that the given table had for the other
    findings: Sequence[Finding]  # on that table


def check_inputs(inputs: Sequence[Input], recording: Recording, beacons: Beacons, settings: Settings) -> None:
    """Where little of the `inputs` got into the `recording`, raise `InputError` if the diagnosis can say why."""
    if len(recording.delay) < _TOO_FEW_KEPT * sum(len(item.echoes) for item in inputs if isinstance(item, Ping)):
        for finding in _diagnosed_untracked(inputs, beacons, settings):
            if finding.cause in _GROSS or (finding.cause == "unknown ids" and not len(recording.delay)):
                raise InputError(finding.message)
    if not len(recording.delay):
        refuse_unusable(inputs, beacons, settings)


def acquire(recording: Recording, beacons: Beacons, settings: Settings, watch: Watch) -> Start:
    """Track as `locate` would or, where that accepts too little, with the least widening of the noise that works."""
    start, share = _start(recording, beacons, settings.changed(tracking=True), watch)
    swaps = [zip(each.beacons, each.places, strict=True) for each in start.findings if each.cause == "swap"]
    swapped = dict(chain.from_iterable(swaps))
    doubts = [_doubt(each) for each in start.findings if each.rival]
    if swapped:
        rows = [beacons.index[swapped.get(name, name)] for name in beacons.ids]
        table = Beacons(beacons.ids, beacons.positions[rows], beacons.latencies)
        start, share = _start(recording, table, settings.changed(tracking=True), iter)
    for finding in start.findings:
        if finding.discredits:
            raise InputError(finding.message)
    if share < _TOO_LITTLE:
        raise InputError(
            "no track fits these echoes, even loosely; check each beacon's name, position and rough latency, "
            "propagation_speed, height and dimensions, and set side if the beacons share a line or plane"
        )
    return start._replace(swapped=swapped, findings=[*doubts, *start.findings])


def _doubt(swap: Finding) -> Finding:
    text = f"a swap of {listed(swap.rival)} fits as well as one of {listed(swap.beacons)}"
    return Finding("swap", text, "the layout is symmetric", "check on the floor which pair it is")


def _start(recording: Recording, beacons: Beacons, settings: Settings, watch: Watch) -> tuple[Start, float]:
    """The whole recording, tracked and diagnosed, and the share of its echoes that were accepted."""
    table, loose = workable(recording, beacons, settings)
    if loose is None:
        untracked = _diagnosed_untracked(chain.from_iterable(recording.sessions), table, settings)
        return Start(Track(np.zeros((0, 3))), table, {}, untracked), 0.0
    findings: list[Finding] = []
    estimates, share = confirmed(watch(_updates(recording, table, settings, False, findings)))
    if loose is not settings:  # a wider noise can hide a fault of the table, so those that `locate` finds stand
        findings = [each for each in findings if each.discredits or each.cause == "swap"]
        estimates, share = confirmed(_updates(recording, table, loose, True, findings))
    distinct = {(each.cause, each.beacons): each for each in sorted(findings, key=lambda each: each.discredits)}
    return Start(_track(estimates, recording), table, {}, list(distinct.values())), share


def _updates(
    recording: Recording, beacons: Beacons, settings: Settings, widened: bool, findings: list[Finding]
) -> Iterator[Update]:
    """Track each session, and add the verdict on it to the `findings`."""
    for session in recording.sessions:
        localizer = Localizer(beacons, settings)
        yield from replay(localizer, map(plain, session) if widened else session)
        findings += localizer.conclude()


def _diagnosed_untracked(inputs: Iterable[Input], beacons: Beacons, settings: Settings) -> Sequence[Finding]:
    """The findings on a recording that gives no position, without the time that trying every ping would take."""
    diagnosis = Diagnosis(beacons, settings)
    for item in inputs:
        diagnosis.add(item)
        if isinstance(item, Ping):
            echoes, problems = screen(item, beacons, settings)
            diagnosis.observe(Update(item.stamp_ns, TrackState.ACQUIRING, None, None, (), problems, echoes.speed))
    return diagnosis.conclude()


def _track(estimates: Sequence[Estimate | None], recording: Recording) -> Track:
    """The main transducer's track. An estimate is of base_link once it has a heading."""
    position, angles = np.full((2, len(estimates), 3), np.nan)
    for number, estimate in enumerate(estimates):
        if estimate:
            position[number] = estimate.position
            if estimate.has_heading:
                angles[number] = *(estimate.attitude[:2] if estimate.attitude else (0.0, 0.0)), estimate.yaw
    oriented, rotation = np.isfinite(angles[:, 0]), np.full((len(estimates), 3, 3), np.nan)
    if oriented.any():
        rotation[oriented] = Rotation.from_euler("xyz", angles[oriented]).as_matrix()
        position[oriented] += rotation[oriented] @ recording.arms[0]
    return Track(position, rotation)
