"""Put the models together: start a track, carry it forward with every sensor, and correct it with echoes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tdloc_ros.filter.belief import Belief, Transition
from tdloc_ros.filter.gating import REJECTION_COST, Correction, correct
from tdloc_ros.filter.state import Block, layout_of
from tdloc_ros.filter.update import Measurement
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.body import HEADING, Body, is_aligned, yaw_of
from tdloc_ros.sensors.doubts import FLIGHT, doubts_about
from tdloc_ros.sensors.error_sizes import learn_sizes
from tdloc_ros.sensors.heading import TURN_RATE, FreeTurn, HeldHeading, NewHeading
from tdloc_ros.sensors.motion import (
    MOTION,
    POSITION,
    VELOCITY,
    FreeMotion,
    Model,
    Process,
    bank_of,
    free_models,
    sure_size,
    vague_motion,
)
from tdloc_ros.sensors.range_errors import (
    SCALE,
    SCALE_KIND,
    RangeErrors,
    error_rows,
    first_guesses,
    predict_errors,
)
from tdloc_ros.sensors.ranges import Antennas, Ranges
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sensors.source import Health, Plan, Source
from tdloc_ros.sensors.transducers import NewReference, Transducers
from tdloc_ros.sensors.transport import transport
from tdloc_ros.track.history import FilterStep
from tdloc_ros.track.track import Track


class Stepper:
    """For one site, vehicle and signal. It holds no state of any track, so every step can be taken again."""

    def __init__(self, setup: Setup, sources: Sequence[Source], keeps_steps: bool) -> None:
        self.setup, self.sources, self._keeps_steps = setup, sources, keeps_steps
        self.free_bank = bank_of(free_models(setup))
        self._free_motion = FreeMotion(setup.settings.dimensions)

    def begin(self, batch: Batch, position: Floats, earlier: Track | None) -> Track:
        """A track of one model, somewhere near that position. An `earlier` one lends what it knows of the ranges."""
        stamp_ns, speed = batch.echoes.stamp_ns, batch.echoes.speed
        belief, errors = (
            Belief.empty(),
            RangeErrors(first_guesses(self.setup), (*doubts_about(batch.echoes), SCALE)),
        )
        if earlier and 0.9 < speed / earlier.given_speed < 1.1:
            belief, errors = _follow_speed(earlier, speed).belief.spread_over(1), earlier.errors
        errors = errors.hear(batch.links)
        is_guided = any(source.guides_heading and source.log.covers(stamp_ns) for source in self.sources)
        belief = belief.arrange(layout_of((), errors.blocks), errors.prior)
        belief = belief.arrange(layout_of((MOTION, HEADING) if is_guided else (MOTION,), errors.blocks), errors.prior)
        variances = vague_motion(position, batch.echoes.anchor, self.setup)
        belief = belief.forget(MOTION, np.concatenate([position, np.zeros(6)]), variances)
        transducers = Transducers.first(batch.arms)
        body, bank = Body(transducers.origin), self.free_bank
        step = FilterStep(None, stamp_ns, belief.layout, bank, body, belief.weights, belief.mean, starts=True)
        return Track(
            stamp_ns=stamp_ns,
            heard_ns=stamp_ns,
            belief=belief,
            bank=bank,
            body=body,
            transducers=transducers,
            errors=errors,
            given_speed=speed,
            health=earlier.health if earlier else {},
            step=step if self._keeps_steps else None,
        )

    def advance(self, track: Track, batch: Batch) -> Track:
        """The track at a batch's stamp, with states for its echoes."""
        track = _follow_speed(track, batch.echoes.speed)._replace(
            errors=track.errors.hear(batch.links), transducers=track.transducers.hear(batch.arms), evidence=0.0
        )
        return self._travel(track, batch.echoes.stamp_ns)

    def coast(self, track: Track, stamp_ns: int) -> Track:
        """The track at a later time that has no echoes."""
        return self._travel(track, stamp_ns).trust_sensors()

    def ranges(self, track: Track, batch: Batch, extra: Floats | float = 0.0) -> Ranges:
        """The echoes, as an advanced track sees them."""
        return Ranges(batch, track.body, track.errors, considered=self._considered(track, batch), extra=extra)

    def accept(self, track: Track, batch: Batch, result: Correction) -> Track:
        """An advanced track after a correction, with what that has taught it about the errors."""
        belief, errors, step = result.belief, track.errors, track.step
        if step:
            step = replace(
                step,
                weights=belief.weights,
                mean=belief.mean,
                batch=batch,
                used=result.used,
                considered=self._considered(track, batch),
                shared=errors.shared,
                unrest=errors.unrest,
            )
        if not result.used_count:
            return track._replace(belief=belief, step=step)
        belief = transport(
            belief,
            result.about,
            errors,
            self.setup,
            has_height=track.has_height,
            has_clock=batch.echoes.clock is not None,
        )
        belief, errors = learn_sizes(belief, errors, batch, result, self.setup, self.count_spare(track, batch))
        return track._replace(heard_ns=track.stamp_ns, belief=belief, errors=errors, step=step)

    def change(self, track: Track, body: Body, *processes: Process) -> Track:
        """After processes that take no time."""
        blocks = _blocks_of(processes, track.belief.layout.coupled)
        belief = track.belief.arrange(layout_of(blocks, track.errors.blocks), track.errors.prior)
        if processes:
            transition = Transition(belief.layout, 0.0, belief.mean, len(track.bank))
            for process in processes:
                process.predict(transition, track.bank)
            belief = belief.predict(transition)
        step = track.step and FilterStep(
            track.step, track.stamp_ns, belief.layout, track.bank, body, belief.weights, belief.mean, False, processes
        )
        return track._replace(belief=belief, body=body, step=step)

    def count_spare(self, track: Track, batch: Batch) -> int:
        """The beacons in earshot, less those that it takes to pin the position and any transmit time."""
        unknowns = self.setup.settings.dimensions - track.has_height + (batch.echoes.clock is not None)
        return error_rows(track.belief.layout).beacon_count - unknowns

    def _considered(self, track: Track, batch: Batch) -> slice | None:
        """The range errors that the geometry does not determine. Only the motion model could speak for them.

        With no beacon to spare, that is all of them. From afar, the distance takes up any scale or offset, and
        what the filter would then make of them on coming closer is no better.
        """
        layout = track.belief.layout
        if self.count_spare(track, batch) <= 0:
            return slice(layout.coupled_size, layout.size)
        if track.errors.was_afar or self.setup.is_afar(track.belief.mean[POSITION]):
            return slice(layout.coupled_size, error_rows(layout).own.start)
        if FLIGHT in layout and not _shows_flight(track):
            return layout[FLIGHT]
        return None

    def _travel(self, track: Track, stamp_ns: int) -> Track:
        """In strides, for as long as a sensor has something to say about them."""
        if stamp_ns == track.stamp_ns:
            needs_heading = len(track.transducers.arms) > 1 and HEADING not in track.belief.layout
            body = track.body._replace(origin=track.transducers.origin)
            return self.change(track, body, *([NewHeading()] if needs_heading else []))
        while True:
            strides = [source.stride for source in self.sources if source.log.covers(track.stamp_ns)]
            if not strides or stamp_ns - track.stamp_ns <= min(strides) * NANOSECONDS:
                return self._step(track, stamp_ns)
            track = self._step(track, track.stamp_ns + round(min(strides) * NANOSECONDS)).trust_sensors()

    def _step(self, track: Track, stamp_ns: int) -> Track:
        """Plan, predict, and correct with all but the echoes."""
        track = self._follow_working_transducer(track)
        plan = self._plan(track, stamp_ns)
        bank, errors = bank_of(plan.models), track.errors
        layout = layout_of(_blocks_of(plan.processes), errors.blocks)
        belief = bank.take_over(plan.belief, track.bank).arrange(layout, errors.prior).mix(bank.switch(plan.seconds))

        transition = Transition(layout, plan.seconds, belief.mean, len(bank))
        transition.abouts = belief.means
        for process in plan.processes:
            process.predict(transition, bank)
        predict_errors(transition, errors, self.setup)
        belief = belief.predict(transition)
        for each in plan.conditions:
            belief = each.apply(belief, bank)
        belief, evidence, checks = _check(belief, plan)

        health, set_aside = self._judge_sources(track, plan)
        step = track.step and FilterStep(
            before=track.step,
            stamp_ns=stamp_ns,
            layout=layout,
            bank=bank,
            body=plan.body,
            weights=belief.weights,
            mean=belief.mean,
            processes=tuple(plan.processes),
            conditions=tuple(plan.conditions),
            checks=checks,
            set_aside=tuple(source.name for source in set_aside),
            doubted=tuple(name for name, each in health.items() if each.share > tuning.SOUND_SHARE),
        )
        track = Track(
            stamp_ns=stamp_ns,
            heard_ns=track.heard_ns,
            belief=belief,
            bank=bank,
            body=plan.body,
            transducers=track.transducers,
            errors=errors,
            given_speed=track.given_speed,
            health=health,
            memory=plan.memory,
            has_height=plan.has_height,
            evidence=track.evidence + evidence,
            step=step,
        )
        if any(source.guides_heading for source in set_aside):
            return self.change(track, track.body._replace(aligned=False), NewHeading())
        return track

    def _plan(self, track: Track, stamp_ns: int) -> Plan:
        """What the sensors say about a step. The heading turns by the best of them that is there."""
        belief, aligned = track.belief, False
        if HEADING in belief.layout:
            likely = belief if track.body.aligned else track.trust_sensors().belief
            aligned = is_aligned(yaw_of(likely.layout, likely.mean, likely.covariance)[1], track.body.aligned)
            belief = likely if aligned else belief
        plan = Plan(
            setup=self.setup,
            start_ns=track.stamp_ns,
            end_ns=stamp_ns,
            belief=belief,
            bank=track.bank,
            before=track.body,
            body=Body(track.transducers.origin, aligned),
            memory=dict(track.memory),
            models=self.free_bank.models,
            processes=[self._free_motion],
        )
        for source in self.sources:
            if source.log.covers(stamp_ns) and track.health.get(source.name, Health()).aside_until_ns <= stamp_ns:
                source.contribute(plan)
        if max(plan.models[-1].path_noise, track.bank.models[-1].path_noise) < math.inf:
            plan.models = _thin_out(plan.models, track)
        if not plan.has_gyro:
            self._plan_unguided_turn(plan, track.transducers)
        if track.body.aligned and not aligned and any(HEADING in process.blocks for process in plan.processes):
            plan.processes.append(NewHeading())
        if aligned and self.setup.is_radio and len(track.transducers.arms) > 1:
            plan.processes.append(Antennas(tuple(track.transducers.arms)))
        return plan

    def _plan_unguided_turn(self, plan: Plan, transducers: Transducers) -> None:
        belief, aligned = plan.belief, plan.body.aligned
        if len(transducers.arms) > 1:
            if aligned and TURN_RATE in belief.layout:
                plan.body = plan.body._replace(rates=(0.0, 0.0, belief.mean.item(belief.layout[TURN_RATE].start)))
            least = 0.0 if len(transducers.heard_within(rounds=1)) > 1 else float(self.free_bank.turning.max())
            plan.processes.append(FreeTurn(aligned, least))
        elif aligned:
            plan.processes.append(HeldHeading(sure_size(belief, VELOCITY) * plan.seconds))

    def _follow_working_transducer(self, track: Track) -> Track:
        transducers = track.transducers
        if len(transducers.arms) == 1 or not math.isnan(track.body.rate_variance) or HEADING not in track.belief.layout:
            return track
        working = transducers.heard_within(rounds=tuning.SILENT_ROUNDS)
        if transducers.reference in working or not working:
            return track
        transducers = transducers._replace(reference=working[0])
        body = track.body._replace(origin=transducers.origin)
        return self.change(track._replace(transducers=transducers), body, NewReference(track.body, body.origin))

    def _judge_sources(self, track: Track, plan: Plan) -> tuple[dict[str, Health], list[Source]]:
        """Each source's health after the step, and those that it has set aside."""
        health, set_aside = dict(track.health), []
        for source in self.sources:
            if source.name in plan.contradictions:
                contradiction, seconds = plan.contradictions[source.name]
                before = health.get(source.name, Health())
                health[source.name] = before.after(contradiction, seconds / source.patience, plan.end_ns)
                if health[source.name].aside_until_ns > plan.end_ns:
                    set_aside.append(source)
        return health, set_aside


def _shows_flight(track: Track) -> bool:
    """A missing return leg shows only in motion: not at a start, nor while the noise is still proving larger."""
    is_start = len(track.belief.weights) == 1
    is_noisier = track.errors.echoes < tuning.YOUNG_ECHOES and track.errors.noise.level > tuning.NOISIER
    return not (is_start or is_noisier) and sure_size(track.belief, VELOCITY) > 0


def _thin_out(models: tuple[Model, ...], track: Track) -> tuple[Model, ...]:
    """While the wheels predict well, a few free models are enough to notice when they slip."""
    is_thin = track.bank.free_count < len(tuning.MANOEUVRES)
    if sum(track.belief.weights.tolist()[track.bank.free_count :]) < tuning.THINNING_SHARES[is_thin]:
        return models
    return (*(models[row] for row in tuning.WATCHING_MANOEUVRES), *models[len(tuning.MANOEUVRES) :])


def _check(belief: Belief, plan: Plan) -> tuple[Belief, float, tuple[tuple[str, Measurement, Mask], ...]]:
    """Gate the plan's checks. Returns the belief, their log likelihood, and which were used."""
    evidence, checks = 0.0, []
    for name, measurement in plan.checks.items():
        result = correct(belief, measurement)
        belief, rejected = result.belief, len(result.used) - result.used_count
        evidence += result.log_likelihood - rejected * REJECTION_COST
        checks.append((name, measurement, result.used))
        known = plan.contradictions.get(name, (0.0, 0.0))[0]
        plan.contradictions[name] = max(known, rejected / len(result.used)), plan.seconds
    return belief, evidence, tuple(checks)


def _blocks_of(processes: Sequence[Process], first: tuple[Block, ...] = ()) -> tuple[Block, ...]:
    return tuple(dict.fromkeys([*first, *(block for process in processes for block in process.blocks)]))


def _follow_speed(track: Track, speed: float) -> Track:
    """The given speed may change because the air has, or because the user has caught up with the estimate."""
    if speed == track.given_speed:
        return track
    belief = track.belief
    covariances, row = belief.covariances.copy(), belief.layout[SCALE].start
    covariances[:, row, row] += min((speed / track.given_speed - 1) ** 2, track.errors.variances[SCALE_KIND])
    return track._replace(belief=Belief(belief.layout, belief.weights, belief.means, covariances), given_speed=speed)
