"""Splits the drive's long waveforms into short pieces, of which few are distinct.

The device keeps one propagator for each distinct piece, so the size changes only the speed.
"""

from collections.abc import Callable, Sequence

import numpy as np

from labrb_sim.instruments.tektronix.seqx import Step


class Pieces:
    def __init__(self, volts: Callable[[Step], np.ndarray], size: int) -> None:
        """`volts` gives (I, Q) rows for one repeat of a step."""
        self._volts, self._size = volts, size
        self._numbers: dict[bytes, int] = {}
        self._split: dict[tuple[str, ...], np.ndarray] = {}

    def waveforms(self) -> list[np.ndarray]:
        pairs = (np.frombuffer(piece, np.float32).reshape(-1, 2) for piece in self._numbers)
        return [own.T.astype(float) for own in pairs]

    def is_steady(self, step: Step) -> bool:
        volts = self._volts(step)
        return bool(np.all(volts == volts[:, :1]))

    def of_shot(self, steps: Sequence[Step]) -> tuple[np.ndarray, np.ndarray]:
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
            data = (np.column_stack(list(self._volts(step))).astype(np.float32) + 0).tobytes()
            numbers, stride = self._numbers, 8 * self._size
            self._split[step.assets] = np.array(
                [
                    numbers.setdefault(data[start : start + stride], len(numbers))
                    for start in range(0, len(data), stride)
                ]
            )
        return self._split[step.assets]
