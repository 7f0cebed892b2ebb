"""A schedule's pulses as Q1ASM: one `play` for each, and the NCO's phase for virtual Z."""

from dataclasses import dataclass

import numpy as np

from labrb.pulses.schedule import Schedule
from labrb.pulses.shapes import Pulse, VirtualZ
from labrb_drivers.qblox.assembly import Assembly
from labrb_drivers.qblox.limits import CODES, CYCLE, SHORTEST
from labrb_drivers.qblox.modulation import Modulation

# A phase and a play take this long to queue. Pulses that start closer together share a waveform,
# so the real-time queue cannot run dry.
CLOSEST = 2 * CYCLE
LONG_PULSE = 1000  # From here on, a pulse that changes slowly is played as steps of the offset.
TREAD = 3 * CYCLE  # The shortest such step.

Part = tuple[int, int, float]  # An element, its start and its frame, relative to its burst.
Stairs = list[tuple[str, int]]  # Each step's offsets and length.
SILENT = "0,0"


@dataclass(frozen=True)
class Bursts:
    """A sequence as what each `play` plays. Frames are in turns."""

    starts: list[int]
    frames: list[float]
    parts: list[tuple[Part, ...]]
    length: int


@dataclass(frozen=True)
class _Shape:
    paths: np.ndarray
    stairs: Stairs | None


class DriveWriter:
    def __init__(self, schedule: Schedule) -> None:
        self.assembly = Assembly("drive")
        self._schedule = schedule
        self._modulation = Modulation(schedule.qubit, "drive", schedule.drive)
        self._modulation.paths(np.zeros(1))  # The offsets play even where no pulse does.
        self._lengths = [element.length for element in schedule.elements]
        self._alone = [
            ((index, 0, 0.0),) if isinstance(element, Pulse) else None
            for index, element in enumerate(schedule.elements)
        ]
        self._shapes: dict[tuple[Part, ...], _Shape] = {}
        self._plays: dict[tuple[Part, ...], str] = {}

    def add_shots(self, sequence: int, before: int, after: int) -> None:
        """A loop over shots, with this much silence on either side of the sequence."""
        bursts = self._bursts(sequence)
        with self.assembly.each_shot():
            self.assembly.wait(before - SHORTEST)
            # Alone in its update, because a reset also clears a phase that is set with it.
            self.assembly.add("reset_ph")
            first = bursts.starts[0] if bursts.starts else bursts.length + after
            self.assembly.hold("upd_param ", SHORTEST + first)
            self._write(bursts, bursts.length + after, SILENT)

    def add_repeats(self, sequence: int) -> None:
        """The sequence end to end until it is stopped, with the NCO running on."""
        bursts = self._bursts(sequence)
        with self.assembly.forever():
            if bursts.starts:
                self._write(bursts, bursts.length + bursts.starts[0], None)
            else:
                self.assembly.wait(bursts.length)

    def _bursts(self, sequence: int) -> Bursts:
        schedule, now, frame = self._schedule, 0, 0.0
        starts: list[int] = []
        frames: list[float] = []
        parts: list[tuple[Part, ...]] = []
        first, stop = schedule.offsets[sequence : sequence + 2]
        for step in schedule.steps[first:stop].tolist():
            if alone := self._alone[step]:
                if starts and now - starts[-1] < CLOSEST:
                    parts[-1] += ((step, now - starts[-1], round(frame - frames[-1], 9) % 1),)
                else:
                    starts.append(now)
                    frames.append(frame)
                    parts.append(alone)
            elif isinstance(element := schedule.elements[step], VirtualZ):
                frame = (frame + element.angle / (2 * np.pi)) % 1
            now += self._lengths[step]
        return Bursts(starts, frames, parts, now)

    def _write(self, bursts: Bursts, end: int, offsets: str | None) -> None:
        """`offsets` are those in force at the start, if they are known."""
        assembly, in_force = self.assembly, None
        spans = np.diff([*bursts.starts, end]).tolist()
        for frame, parts, span in zip(bursts.frames, bursts.parts, spans, strict=True):
            if frame != in_force:
                in_force = frame
                assembly.set_phase(frame + self._modulation.phase(SHORTEST))
            shape = self._shape(parts)
            gap = span - len(shape.paths)
            if shape.stairs and not 0 < gap < SHORTEST:
                for offsets, length in [*shape.stairs, *[(SILENT, gap)] * (gap > 0)]:
                    assembly.add(f"set_awg_offs {offsets}")
                    assembly.hold("upd_param ", length)
                continue
            if offsets != SILENT:
                offsets = SILENT
                assembly.add(f"set_awg_offs {offsets}")
            if parts not in self._plays:
                self._plays[parts] = assembly.store(shape.paths)
            assembly.hold(self._plays[parts], span)

    def _shape(self, parts: tuple[Part, ...]) -> _Shape:
        if parts not in self._shapes:
            last, last_start, _ = parts[-1]
            envelope = np.zeros(last_start + self._lengths[last], dtype=complex)
            for step, start, frame in parts:
                pulse = self._schedule.elements[step]
                assert isinstance(pulse, Pulse)
                turned = pulse.envelope() * np.exp(-2j * np.pi * frame)
                envelope[start : start + len(turned)] = turned
            paths = self._modulation.paths(envelope)
            self._shapes[parts] = _Shape(paths, _stairs(paths))
        return self._shapes[parts]


def _stairs(paths: np.ndarray) -> Stairs | None:
    """Steps that follow a long pulse to within one code, if there are any. They need no memory."""
    if len(paths) < LONG_PULSE:
        return None
    wanted = np.stack([paths.real, paths.imag]) * CODES
    starts = np.arange(len(paths) // TREAD) * TREAD
    lengths = np.diff([*starts, len(paths)])
    levels = np.round(np.add.reduceat(wanted, starts, axis=1) / lengths).astype(int)
    levels = np.minimum(levels, CODES - 1)
    if np.abs(np.repeat(levels, lengths, axis=1) - wanted).max() > 1:
        return None
    changes = np.flatnonzero([True, *np.diff(levels).any(axis=0)])
    held = np.add.reduceat(lengths, changes).tolist()
    return [(f"{i},{q}", n) for i, q, n in zip(*levels[:, changes], held, strict=True)]
