"""Splits a line's long waveforms into short pieces, of which few are distinct.

The device keeps one propagator for each distinct piece, so the size changes only the speed.
"""

from collections.abc import Sequence

import numpy as np

from labrb_sim.instruments.tektronix.awg import Awg
from labrb_sim.instruments.tektronix.seqx import Step


class Pieces:
    def __init__(self, awg: Awg, channels: Sequence[int], size: int) -> None:
        self._awg, self._channels, self._size = awg, channels, size
        self._numbers: dict[bytes, int] = {}
        self._split: dict[tuple[str, ...], np.ndarray] = {}

    def table(
        self, shots: Sequence[Sequence[Step]]
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
        """The waveforms, steps, repeats and offsets of a `Playback`. Each channel is a row."""
        steps, repeats = zip(*map(self._of_shot, shots), strict=True)
        pieces = (np.frombuffer(piece, np.float32) for piece in self._numbers)
        waveforms = [piece.reshape(-1, len(self._channels)).T.astype(float) for piece in pieces]
        offsets = np.cumsum([0, *map(len, steps)])
        return waveforms, np.concatenate(steps), np.concatenate(repeats), offsets

    def is_steady(self, step: Step) -> bool:
        volts = self._volts(step)
        return bool(np.all(volts == volts[0]))

    def _volts(self, step: Step) -> np.ndarray:
        return np.column_stack([self._awg.volts(step, channel) for channel in self._channels])

    def _of_shot(self, steps: Sequence[Step]) -> tuple[np.ndarray, np.ndarray]:
        """The pieces and their repeats, as far as the first piece of the last step."""
        pieces, repeats = [], []
        for step in steps[:-1]:
            own, count = self._of(step), step.repeats or 1
            if np.all(own == own[0]):
                pieces.append(own[:1])
                repeats.append(np.array([len(own) * count]))
            else:
                pieces.append(np.tile(own, count))
                repeats.append(np.ones(len(own) * count, dtype=int))
        return np.concatenate([*pieces, self._of(steps[-1])[:1]]), np.concatenate([*repeats, [1]])

    def _of(self, step: Step) -> np.ndarray:
        if step.assets not in self._split:
            # Adding zero makes -0.0 the same bytes as 0.0.
            data = (self._volts(step).astype(np.float32) + 0).tobytes()
            numbers, stride = self._numbers, 4 * len(self._channels) * self._size
            self._split[step.assets] = np.array(
                [
                    numbers.setdefault(data[start : start + stride], len(numbers))
                    for start in range(0, len(data), stride)
                ]
            )
        return self._split[step.assets]
