"""The page's section on the beacons: those that matter in full, and the rest folded."""

from collections.abc import Collection, Iterable

import numpy as np

from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.report import charts, html
from tdloc_ros.report.analysis import Analysis, by_doubt
from tdloc_ros.report.words import count, length, share

_MOST_SHOWN = 12  # beacons


def beacon_section(analysis: Analysis, suspects: Collection[str]) -> str:
    """The errors that the tracker learnt, a table of the beacons, and their residuals."""
    ids, ranked = analysis.run.beacons.ids, by_doubt(analysis, suspects)
    shown, rest = ranked[:_MOST_SHOWN], ranked[_MOST_SHOWN:]
    shown = shown if rest else sorted(shown)
    unheard = [ids[row] for row in sorted(set(range(len(ids))) - set(ranked))]
    explanation = (
        "Lengths are of range, positive where a beacon reads long. The residual is the median against the track, "
        "which takes up a part of any bias."
    ) + f" These are the {len(shown)} beacons that fit worst." * bool(rest)
    caption = (
        f"Each echo against the {'truth' if analysis.against_truth else 'estimate'}: blue if accepted, orange if "
        "rejected, and at the edge if beyond it."
    )
    drawn = list(charts.residuals(analysis, shown, suspects))
    return html.section(
        "Beacons",
        html.paragraph(_learnt(analysis.run.learnt)) if analysis.run.learnt else "",
        (html.paragraph(explanation) + _table(analysis, shown, suspects)) * bool(shown),
        html.folded(count(len(rest), "other beacon"), _table(analysis, sorted(rest), suspects)) * bool(rest),
        html.folded(f"{count(len(unheard), 'beacon')} not heard", html.paragraph(", ".join(unheard))) * bool(unheard),
        (html.paragraph(caption) + html.thirds(drawn)) * bool(drawn),
    )


def _learnt(errors: LearntErrors) -> str:
    return (
        f"The tracker learnt a common offset of {length(errors.offset)} ± {length(errors.offset_sigma)}, and a scale "
        f"error of {errors.scale:.2%} ± {errors.scale_sigma:.2%}. It puts the noise at {length(errors.sizes.noise)}, "
        f"and the errors that last at {length(errors.sizes.lasting)}."
    )


def _table(analysis: Analysis, rows: Iterable[int], suspects: Collection[str]) -> str:
    tally, ids = analysis.tally, analysis.run.beacons.ids
    lengths = {
        "Residual": tally.residual,
        "Learnt constant": tally.constant,
        "Against the truth": tally.true_bias,
        "Scatter": tally.scatter,
    }
    lengths = {name: column for name, column in lengths.items() if np.isfinite(column).any()}
    cells = [
        [
            ids[row],
            share(tally.heard[row]),
            share(tally.rejected[row]),
            *(length(each[row]) for each in lengths.values()),
        ]
        for row in rows
    ]
    return html.table(["Beacon", "Pings answered", "Echoes rejected", *lengths], cells, suspects)
