"""The compiled loop that makes raw records."""

import numpy as np
from numba import njit

INPUT_RANGE = 0.4


@njit(cache=True)
def _word(volts: float) -> int:
    code = int((volts / INPUT_RANGE + 1.0) * 2047.5 + 0.5)
    return min(max(code, 0), 4095) << 4


@njit(cache=True)
def digitize(
    transfer: np.ndarray,
    jump_rates: np.ndarray,
    traces: np.ndarray,
    reference: np.ndarray,
    noise: float,
    level: int,
    shots: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """Words by (shot, sample, channel), and the level that the last shot leaves behind.

    Channel A follows `traces[level]` as the qubit jumps, at `jump_rates` per sample.
    """
    size = len(reference)
    words = np.empty((shots, size, 2), dtype=np.uint16)
    channel_b = np.array([_word(volts) for volts in reference])
    for shot in range(shots):
        level = int(np.searchsorted(np.cumsum(transfer[:2, level]), rng.random(), side="right"))
        start, time = 0, 0.0
        while start < size:
            total = max(-jump_rates[level, level], 1e-30)
            time += rng.standard_exponential() / total
            stop = int(min(time, size))
            for sample in range(start, stop):
                words[shot, sample, 0] = _word(
                    traces[level, sample] + noise * rng.standard_normal()
                )
                words[shot, sample, 1] = channel_b[sample]
            if stop < size:
                falls = level > 0 and rng.random() * total < jump_rates[level - 1, level]
                level = level - 1 if falls else min(level + 1, 2)
            start = stop
    return words, level
