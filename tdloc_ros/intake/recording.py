"""A whole recording through the intake at once, for those who fit it rather than track it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.intake.events import Heard, Reading, Restart, Retraction
from tdloc_ros.intake.intake import Intake
from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import AnyPing, Differences, Input, Mount, PoseHint
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings

Stretch = list[Heard | Reading | PoseHint]  # in order of stamp; readings come before a ping of the same stamp


class TakenRecording(NamedTuple):
    """The events of a recording, with the retracted ones left out."""

    beacons: Beacons  # the table whose rows the echoes name
    stretches: list[Stretch]  # in each, time only runs forward; each has a ping, though some pings may be empty
    problems: list[Problem]


def take_recording(inputs: Iterable[Input], beacons: Beacons | None, settings: Settings) -> TakenRecording:
    """Mounts hold from the start. With no table, the beacons are all the ids heard, in that order, at the origin."""
    items = sorted(inputs, key=lambda item: not isinstance(item, Mount))
    intake = Intake(beacons or _list_heard(items), settings)
    stretches: list[Stretch] = [[]]
    problems: list[Problem] = []
    for item in items:
        taken = intake.take(item)
        problems += taken.problems
        for event in taken.events:
            if isinstance(event, Restart):
                stretches.append([])
            elif isinstance(event, Retraction):
                _retract(stretches[-1], event.stamp_ns)
            else:
                stretches[-1].append(event)
    for stretch in stretches:
        stretch.sort(key=lambda event: (event.stamp_ns, isinstance(event, Heard)))
    pinged = [stretch for stretch in stretches if any(isinstance(event, Heard) for event in stretch)]
    return TakenRecording(intake.beacons, pinged, problems)


def _retract(stretch: Stretch, stamp_ns: int) -> None:
    """The wild ping, in all its parts, is the last that has echoes."""
    for row in reversed(range(len(stretch))):
        event = stretch[row]
        if isinstance(event, Heard) and event.stamp_ns == stamp_ns:
            del stretch[row]
        elif isinstance(event, Heard) and event.echoes.size:
            return


def _list_heard(items: list[Input]) -> Beacons:
    ids: dict[str, None] = {}
    for ping in items:
        if isinstance(ping, AnyPing):
            ids.update((spell_id(each.beacon), None) for each in ping[1])
        if isinstance(ping, Differences):
            ids.update((spell_id(each.reference), None) for each in ping.differences)
    ids.pop("", None)
    if not ids:
        raise InputError("the recording has no echo that names a beacon")
    return Beacons(ids, np.zeros((len(ids), 3)))
