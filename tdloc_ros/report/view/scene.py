"""What the page's script draws, as JSON. Long columns are packed as base64."""

import base64
import json
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.display import printable
from tdloc_ros.report.analysis import Analysis, is_fleet
from tdloc_ros.report.findings import Finding, list_findings
from tdloc_ros.report.states import States, longest_step
from tdloc_ros.report.style import TRACK_COLOURS

_MOST_FINDINGS = 50
_MOST_SPANS = 200  # of one finding


def encode_scene(beacons: Beacons | None, analyses: Sequence[Analysis], status: str, alarm: bool = False) -> str:
    """JSON that is safe inside a script element. With `alarm`, the status line stands out."""
    vehicles = analyses if analyses and is_fleet(analyses) else analyses[:1]
    suspects = set().union(*(each.suspects for each in vehicles))
    ids, positions = (beacons.ids, beacons.positions) if beacons else ((), np.zeros((0, 3)))
    scene = {
        "status": printable(status),
        "alarm": alarm,
        "start": min((each.run.pings[0] for each in vehicles), default=0.0),
        "end": max((each.run.pings[-1] for each in vehicles), default=0.0),
        "beacons": {
            "name": [printable(name) for name in ids],
            "suspect": [name in suspects for name in ids],
            **{axis: _pack(column, "f8") for axis, column in zip("xyz", positions.T, strict=True)},
        },
        "tracks": [
            {"name": printable(each.name or "estimate"), "colour": colour, **_states(each.track)}
            for each, colour in zip(analyses, cycle(TRACK_COLOURS))
        ],
        "truths": [_states(each.truth) for each in vehicles if each.errors],
        "echoes": [_echoes(each) for each in vehicles],  # each belongs to the track in the same place
        "findings": _findings(analyses) if analyses else [],
    }
    return json.dumps(scene).replace("<", "\\u003c")


def _states(states: States) -> dict[str, Any]:
    xx, yy, xy = states.covariance.T
    x, y, z = states.position.T
    coarse = {"z": z, "speed": states.speed, "sigma": states.sigma, "xx": xx, "yy": yy, "xy": xy}
    return {
        "step": min(longest_step(states.time), 1e9),  # s; JSON has no infinity
        **{name: _pack(column, "f8") for name, column in {"time": states.time, "x": x, "y": y}.items()},
        **{name: _pack(column, "f4") for name, column in coarse.items()},
        "yaw": _pack(states.attitude[:, 0], "f4"),
    }


def _echoes(analysis: Analysis) -> dict[str, Any]:
    outcomes = analysis.run.outcomes
    order = np.lexsort((outcomes.time, outcomes.beacon))
    steps = np.diff(outcomes.time[order])[np.diff(outcomes.beacon[order]) == 0]
    return {
        "memory": 1.5 * float(np.percentile(steps[steps > 0], 90))
        if steps.any()
        else 0.0,  # s for which a range is shown
        "limit": analysis.residual_limit,
        "time": _pack(outcomes.time, "f8"),
        "beacon": _pack(outcomes.beacon, "u2"),
        "residual": _pack(outcomes.residual, "f4"),
        "rejected": _pack(outcomes.rejected, "u1"),
    }


def _findings(analyses: Sequence[Analysis]) -> list[dict[str, Any]]:
    names, beacons = [each.name for each in analyses], analyses[0].run.beacons

    def encode(finding: Finding) -> dict[str, Any]:
        return {
            "text": printable(finding.headline),
            "detail": printable(finding.detail),
            "warning": bool(finding.warning),
            "track": names.index(finding.about) if finding.about else 0,
            "beacon": beacons.index.get(finding.beacons[0], -1) if finding.beacons else -1,
            "spans": finding.spans[:_MOST_SPANS],
        }

    return [encode(finding) for finding in list_findings(analyses)[:_MOST_FINDINGS]]


def _pack(column: np.ndarray, kind: str) -> dict[str, str]:
    return {"kind": kind, "bytes": base64.b64encode(column.astype(f"<{kind}").tobytes()).decode()}
