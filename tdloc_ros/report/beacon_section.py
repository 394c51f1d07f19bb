"""The page's section on the beacons: those that matter in full, and the rest folded."""

from collections.abc import Iterable

import numpy as np

from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.report import charts, html
from tdloc_ros.report.analysis import Analysis, rank_beacons
from tdloc_ros.report.words import count, length, share

_MOST_SHOWN = 12  # beacons
_COLUMNS = (
    "Lengths are of range, positive where a beacon reads long. The residual is the median against the track, "
    "which takes up a part of any bias."
)
_CAPTION = "Each echo against the estimate: blue if accepted, orange if rejected, and at the edge if beyond it."


def beacon_section(analysis: Analysis) -> str:
    """The errors that the tracker learnt, a table of the beacons, and their residuals."""
    ids, ranked = analysis.run.beacons.ids, rank_beacons(analysis)
    shown, rest = ranked[:_MOST_SHOWN], ranked[_MOST_SHOWN:]
    unheard = [ids[row] for row in sorted(set(range(len(ids))) - set(ranked))]
    parts = [html.paragraph(_learnt(analysis.run.learnt))] if analysis.run.learnt else []
    if rest:
        parts += [html.paragraph(f"{_COLUMNS} These are the {len(shown)} beacons that fit worst.")]
        parts += [
            _table(analysis, shown),
            html.folded(count(len(rest), "other beacon"), _table(analysis, sorted(rest))),
        ]
    elif shown:
        shown.sort()
        parts += [html.paragraph(_COLUMNS), _table(analysis, shown)]
    if unheard:
        parts += [html.folded(f"{count(len(unheard), 'beacon')} not heard", html.paragraph(", ".join(unheard)))]
    if drawn := list(charts.residuals(analysis, shown)):
        parts += [html.paragraph(_CAPTION), html.thirds(drawn)]
    return html.section("Beacons", *parts)


def _learnt(errors: LearntErrors) -> str:
    return (
        f"The tracker learnt a common offset of {length(errors.offset)} ± {length(errors.offset_sigma)}, and a scale "
        f"error of {errors.scale:.2%} ± {errors.scale_sigma:.2%}. It puts the noise at {length(errors.sizes.noise)}, "
        f"and the errors that last at {length(errors.sizes.lasting)}."
    )


def _table(analysis: Analysis, rows: Iterable[int]) -> str:
    tally, ids = analysis.tally, analysis.run.beacons.ids
    lengths = {
        "Residual": tally.residual,
        "Scatter": tally.scatter,
        "Learnt constant": tally.constant,
        "Against the truth": tally.true_bias,
    }
    lengths = {name: column for name, column in lengths.items() if np.isfinite(column).any()}
    cells = [
        [
            ids[row],
            f"{tally.echoes[row]:,}",
            share(tally.rejected[row]),
            *(length(each[row]) for each in lengths.values()),
        ]
        for row in rows
    ]
    return html.table(["Beacon", "Echoes", "Rejected", *lengths], cells, analysis.suspects)
