"""A schedule as the AWG's sequence: what it needs of the instrument, and the file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import lcm

import numpy as np

from labrb.lab.backend import DoesNotFit
from labrb.pulses.samples import IDLE, READOUT, render
from labrb.pulses.schedule import Schedule
from labrb.units import to_samples
from labrb_drivers.tektronix.records import reference_tone
from labrb_drivers.tektronix.seqx import FOREVER, SHORTEST, TRACKS, XML_BYTES, Seqx, Step
from labrb_drivers.tektronix.timeline import Timeline

TRIGGER, GATE = 1, 2  # Marker bits.
TRIGGER_WIDTH = 100e-9
REARM = 500e-9  # Allowed to the digitizer between one record and the next trigger.
OWN_STEPS = 3  # The wait for the start, the spare triggers and the final idle.


@dataclass(frozen=True)
class Capacity:
    """As the AWG reports it."""

    granularity: int
    shortest: int
    samples: int
    steps: int
    repeats: int
    tracks: int

    @property
    def block(self) -> int:
        return _round_up(max(self.shortest, SHORTEST), self.granularity)


class Layout:
    """Each sequence is a subsequence, which the main sequence repeats once for each shot."""

    def __init__(self, schedule: Schedule, capacity: Capacity, record_time: float) -> None:
        self.schedule, self.capacity, self.block = schedule, capacity, capacity.block
        self.table = render(schedule)
        self.timelines = Timeline.each_of(self.table)
        self.cuts = [line.cuts(self.block, capacity.repeats) for line in self.timelines]
        # The readout's waveform outlasts the record, so that no trigger comes during one.
        self.tail = _round_up(to_samples(record_time + REARM, schedule.sample_rate), self.block)

    def durations(self) -> np.ndarray:
        """Seconds for one shot of each sequence."""
        blocks = np.array([sum(cut.blocks for cut in cuts) for cuts in self.cuts])
        return (blocks * self.block + self.tail) / self.schedule.sample_rate

    def require_room(self, max_upload: int) -> None:
        """Counts as though no two sequences shared a waveform, so that none need be drawn."""
        steps = OWN_STEPS + sum(len(cuts) + 2 for cuts in self.cuts)
        driven = [cut.blocks * self.block for cuts in self.cuts for cut in cuts if cut.driven]
        shared = [*set(driven), self.block, *[self.tail] * 3]
        size = 2 * 4 * sum(driven) + (4 * TRACKS + 1) * sum(shared)
        size += XML_BYTES * (steps + len(self.cuts) + 2 * len(driven) + TRACKS * len(shared))
        for resource, needed, available in (
            ("AWG steps", steps, self.capacity.steps),
            ("samples of waveform memory", sum(driven) + sum(shared), self.capacity.samples),
            ("bytes in one upload (backend.max_upload)", size, max_upload),
        ):
            if needed > available:
                raise DoesNotFit(resource, needed, available)

    def shots_file(self, shots: int, spare: int) -> bytes:
        """`spare` more triggers follow, with no tone, to fill the digitizer's last buffer."""
        file = _Tracks(self)
        quiet = cache(file.quiet)
        idle = file.idle()
        readouts = file.readout(odd=False), file.readout(odd=True)
        main = []
        for index, (line, cuts) in enumerate(zip(self.timelines, self.cuts, strict=True)):
            steps = []
            for start, blocks, driven in cuts:
                if driven:
                    drive = line.draw(start, start + blocks * self.block)
                    steps.append(Step((*map(file.waveform, drive), *quiet(drive.shape[1]))))
                else:
                    steps.append(Step(idle, blocks))
            main.append(file.subsequence([*steps, Step(readouts[index % 2])], shots))
        if spare:
            main.append(Step(file.triggered(file.resting(self.tail)[:2]), spare))
        return file.started(main)

    def sweeps_file(self, sequence: int, window: int, period: int, sweeps: int) -> bytes:
        """One sequence's drive for a scope, with the trigger as its first gate starts."""
        file, line, start = _Tracks(self), self.timelines[sequence], self.schedule.reset.length
        size = _round_up(max(line.length - start, window), self.block)
        drive = Step(file.triggered(line.draw(start, start + size)))
        rest = Step(file.idle(), max((period - size) // self.block, 1))
        return file.started([file.subsequence([rest, drive], sweeps)])

    def loop_file(self, sequence: int) -> bytes:
        """One sequence's drive over and over, for a spectrum analyzer."""
        file, line = _Tracks(self), self.timelines[sequence]
        once = line.draw(
            self.schedule.reset.length, max(line.length, self.schedule.reset.length + 1)
        )
        size = _round_up(self.block, lcm(once.shape[1], self.capacity.granularity))
        drive = np.tile(once, size // once.shape[1])
        return file.started([], (*map(file.waveform, drive), *file.quiet(size)))


class _Tracks(Seqx):
    """Adds the waveforms of all tracks of one step, and returns their names."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout

    def resting(self, size: int) -> np.ndarray:
        return np.repeat(self.layout.table.waveforms[IDLE], size, axis=1)

    def quiet(self, size: int) -> tuple[str, ...]:
        """All but the drive."""
        reference = self.waveform(np.zeros(size), np.zeros(size))
        return *map(self.waveform, self.resting(size)[2:]), reference

    def idle(self) -> tuple[str, ...]:
        size = self.layout.block
        return *map(self.waveform, self.resting(size)[:2]), *self.quiet(size)

    def triggered(self, drive: np.ndarray) -> tuple[str, ...]:
        size = drive.shape[1]
        reference = self.waveform(np.zeros(size), self._trigger(size))
        return *map(self.waveform, (*drive, *self.resting(size)[2:])), reference

    def readout(self, odd: bool) -> tuple[str, ...]:
        schedule, size = self.layout.schedule, self.layout.tail
        length = schedule.readout_pulse.length
        rows, markers = self.resting(size), self._trigger(size)
        rows[:, :length] = self.layout.table.waveforms[READOUT]
        markers[:length] |= GATE
        turns = schedule.readout.intermediate_frequency / schedule.sample_rate
        reference = np.pad(reference_tone(length, turns, odd), (0, size - length))
        return *map(self.waveform, rows), self.waveform(reference, markers)

    def started(self, steps: Sequence[Step], last: tuple[str, ...] | None = None) -> bytes:
        """The file. It waits for trigger A, plays the steps once, and stays in the last."""
        idle = self.idle()
        return self.finish([Step(idle, waits=True), *steps, Step(last or idle, FOREVER)])

    def _trigger(self, size: int) -> np.ndarray:
        width = min(max(to_samples(TRIGGER_WIDTH, self.layout.schedule.sample_rate), 1), size // 2)
        return (np.arange(size) < width).astype(np.uint8) * TRIGGER


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
