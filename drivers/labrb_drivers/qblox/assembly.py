"""One sequencer's Q1ASM and waveform memory, as they are written."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from labrb.lab.backend import DoesNotFit
from labrb_drivers.qblox import limits
from labrb_drivers.qblox.limits import CODES, LONGEST, PHASE_STEPS, SHORTEST

SHOTS, SHOTS_LEFT, WAITS_LEFT, BIN = "R0", "R1", "R2", "R3"
ACQUISITION = "shots"
STRIDE = LONGEST - SHORTEST  # What a wait of this length leaves over is never too short to play.
HEAD_START = 100  # For the processor to fill the real-time queue.


class Assembly:
    """`line` names the sequencer in errors, such as 'drive'."""

    def __init__(self, line: str) -> None:
        self.line = line
        self.acquires = False
        self._instructions: list[str] = []
        self._label = ""
        self._waveforms: dict[bytes, int] = {}
        # A program that was stopped halfway leaves its gain and offset behind.
        self.add(f"wait_sync {HEAD_START}")
        self.add(f"move 0,{BIN}")
        self.add(f"set_awg_gain {CODES - 1},{CODES - 1}")
        self.add("set_awg_offs 0,0")
        self.add(f"upd_param {HEAD_START}")

    def add(self, instruction: str) -> None:
        self._instructions.append(self._label + instruction)
        self._label = ""

    def hold(self, instruction: str, duration: int) -> None:
        """A real-time instruction that lacks its last argument, and this long until the next."""
        first = duration if duration <= LONGEST else STRIDE
        self.add(f"{instruction}{first}")
        if duration > first:
            self.wait(duration - first)

    def wait(self, duration: int) -> None:
        strides = (duration - SHORTEST) // STRIDE
        if strides > 2:
            self.add(f"move {strides},{WAITS_LEFT}")
            label = self._next_label()
            self.add(f"wait {STRIDE}")
            self.add(f"loop {WAITS_LEFT},@{label}")
            duration -= strides * STRIDE
        self.hold("wait ", duration)

    def set_phase(self, turns: float) -> None:
        self.add(f"set_ph {round(turns * PHASE_STEPS) % PHASE_STEPS}")

    def acquire(self, duration: int, own_bin: bool) -> None:
        self.acquires = True
        self.hold(f"acquire 0,{BIN},", duration)
        if own_bin:
            self.add(f"add {BIN},1,{BIN}")

    def store(self, samples: np.ndarray) -> str:
        """The `play` of these complex samples, for `hold`. Equal paths share their memory."""
        indices = []
        for path in (samples.real, samples.imag):
            codes = np.clip(np.round(path * CODES), -CODES, CODES - 1).astype(np.int16)
            # A path is silent once its waveform ends.
            codes = np.trim_zeros(codes, "b")
            codes = np.pad(codes, (0, max(SHORTEST - len(codes), 0)))
            indices.append(self._waveforms.setdefault(codes.tobytes(), len(self._waveforms)))
        return f"play {indices[0]},{indices[1]},"

    @contextmanager
    def each_shot(self) -> Iterator[None]:
        self.add(f"move {SHOTS},{SHOTS_LEFT}")
        label = self._next_label()
        yield
        self.add(f"loop {SHOTS_LEFT},@{label}")

    @contextmanager
    def forever(self) -> Iterator[None]:
        label = self._next_label()
        yield
        self.add(f"jmp @{label}")

    def check_fits(self, instructions: int) -> None:
        samples = sum(len(codes) // 2 for codes in self._waveforms)
        for resource, needed, available in (
            ("instructions", len(self._program(1)), instructions),
            ("samples of waveform memory", samples, limits.WAVEFORM_SAMPLES),
            ("waveforms", len(self._waveforms), limits.WAVEFORMS),
        ):
            if needed > available:
                raise DoesNotFit(f"{resource} for the {self.line}", needed, available)

    def sequence(self, shots: int, bins: int) -> dict[str, Any]:
        """What the vendor's `sequence` parameter takes."""
        waveforms = {
            f"w{index}": {"index": index, "data": (np.frombuffer(codes, np.int16) / CODES).tolist()}
            for codes, index in self._waveforms.items()
        }
        return {
            "program": "\n".join(self._program(shots)),
            "waveforms": waveforms,
            "weights": {},
            "acquisitions": {ACQUISITION: {"index": 0, "num_bins": bins}} if self.acquires else {},
        }

    def _program(self, shots: int) -> list[str]:
        return [f"move {shots},{SHOTS}", *self._instructions, "stop"]

    def _next_label(self) -> str:
        """Labels the instruction that is added next."""
        name = f"at{len(self._instructions)}"
        self._label = f"{name}: "
        return name
