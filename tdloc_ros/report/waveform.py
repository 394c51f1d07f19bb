"""The report's section on one ping of raw sound: what was heard, the echoes found in it, and their beacons."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np

from tdloc_ros.audio.recording import SoundFile, Waveform
from tdloc_ros.model.inputs import NANOSECONDS, Arrivals, Input, Ping
from tdloc_ros.report import html
from tdloc_ros.report.run import Run
from tdloc_ros.report.states import interpolate
from tdloc_ros.report.style import BLUE, GREEN, GREY, LABEL_BACKING, MUTED, ORANGE, literal, new_figure, to_svg

_MOST_CHANNELS = 12
_SAME_PING = 0.02  # s, under which an outcome belongs to this ping
_LABEL_HEIGHTS = 0.94, 0.86, 0.78, 0.7  # in turn, since echoes may lie close together
_KEY = "Grey is the sound, blue the matched filter's envelope, and the dashed line what a peak must pass."


def waveform_section(sound: SoundFile, inputs: Iterable[Input], run: Run, at_s: float) -> str:
    """For the first ping from `at_s` seconds into the file, or else the last."""
    ping = None
    for ping in (item for item in inputs if isinstance(item, Ping | Arrivals)):
        if ping.stamp_ns >= at_s * NANOSECONDS:
            break
    if ping is None:
        return ""
    times = [echo.delay for echo in ping.echoes] if isinstance(ping, Ping) else [each.time for each in ping.arrivals]
    crossing = run.beacons.width / run.settings.propagation_speed
    waveform = sound.waveform(ping.stamp_ns, 1.15 * max([crossing, *times]))
    if isinstance(ping, Ping):
        caption = "A green echo was matched to the beacon named; an orange one to none, as from a wall."
        drawn = _draw_echoes(waveform, _name_echoes(ping, run))
    else:
        caption = "Green marks the arrival that was found on each microphone."
        drawn = _draw_arrivals(waveform, ping, run)
    heading = f"The ping at {ping.stamp_ns / NANOSECONDS:.2f} s of the sound"
    return html.section(heading, html.paragraph(f"{_KEY} {caption}"), drawn)


def _name_echoes(ping: Ping, run: Run) -> dict[float, str]:
    """Each echo's beacon by its delay; empty for one that the localizer did not use."""
    names = {echo.delay: "" for echo in ping.echoes}
    time, outcomes = (ping.stamp_ns - run.zeros_ns[0]) / NANOSECONDS, run.outcomes
    [position] = interpolate(run.track, np.array([time])).position
    if not names or np.isnan(position).any():
        return names
    used = (np.abs(outcomes.time - time) < _SAME_PING) & ~outcomes.rejected
    for row, residual in zip(outcomes.beacon[used], outcomes.residual[used], strict=True):
        metres = np.linalg.norm(run.beacons.positions[row] - position) + residual
        expected = run.beacons.latencies[row] + 2 * metres / run.settings.propagation_speed
        nearest = list(names)[np.abs(np.array(list(names)) - expected).argmin()]
        names[nearest] = f"{names[nearest]} {run.beacons.ids[row]}".strip()
    return names


def _draw_echoes(waveform: Waveform, names: dict[float, str]) -> str:
    with new_figure(10, 3.4) as figure:
        axes = figure.subplots()
        _draw_channel(axes, waveform, 0)
        for delay, name in names.items():
            axes.axvline(1000 * delay, color=GREEN if name else ORANGE, linewidth=0.9)
        named = sorted((delay, name) for delay, name in names.items() if name)
        for (delay, name), height in zip(named, cycle(_LABEL_HEIGHTS)):
            place = {"xycoords": ("data", "axes fraction"), "ha": "center", "bbox": LABEL_BACKING}
            axes.annotate(literal(name), (1000 * delay, height), color=GREEN, **place)
        axes.set(xlabel="delay (ms)", ylabel="share of full scale")
        return to_svg(figure, "waveform", "One ping's sound, and the echoes found in it")


def _draw_arrivals(waveform: Waveform, pulse: Arrivals, run: Run) -> str:
    microphones = run.beacons.ids[:_MOST_CHANNELS]
    with new_figure(10, 0.6 + 1.1 * len(microphones)) as figure:
        rows = figure.subplots(len(microphones), sharex=True, sharey=True)
        for channel, (axes, name) in enumerate(zip(rows, microphones, strict=True)):
            _draw_channel(axes, waveform, channel)
            axes.set_ylabel(literal(name))
            for arrival in pulse.arrivals:
                if arrival.beacon == name:
                    axes.axvline(1000 * arrival.time, color=GREEN, linewidth=0.9)
        rows[-1].set_xlabel("time after the stamp (ms)")
        return to_svg(figure, "waveform", "One pulse on each microphone, and the arrivals found")


def _draw_channel(axes: Any, waveform: Waveform, channel: int) -> None:
    """On a log scale, since a far echo is a hundredth of the pulse itself."""
    ms, threshold = 1000 * waveform.time, waveform.threshold[:, channel]
    axes.fill_between(ms, np.abs(waveform.samples[:, channel]), color=GREY, alpha=0.5, linewidth=0, rasterized=True)
    axes.plot(ms, waveform.envelope[:, channel], color=BLUE, linewidth=0.8, rasterized=True)
    axes.plot(ms, threshold, "--", color=MUTED, linewidth=0.8)
    axes.set(yscale="log", xlim=(ms[0], ms[-1]), ylim=(max(np.median(threshold) / 10, 1e-6), 2))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
