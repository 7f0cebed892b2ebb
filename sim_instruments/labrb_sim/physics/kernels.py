"""The simulator's compiled inner loops."""

import numpy as np

from labrb_sim.compiled import compiled

SIZE = 9
TAYLOR_ORDER = 16  # Leaves under 3e-15 for a generator of norm 1.


@compiled(fastmath=True)
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for row in range(SIZE):
        for column in range(right.shape[1]):
            total = 0.0
            for k in range(SIZE):
                total += left[row, k] * right[k, column]
            out[row, column] = total


@compiled()
def _identity() -> np.ndarray:
    matrix = np.zeros((SIZE, SIZE))
    for k in range(SIZE):
        matrix[k, k] = 1.0
    return matrix


@compiled()
def integrate(undriven: np.ndarray, per_field: np.ndarray, field: np.ndarray) -> np.ndarray:
    """The time-ordered product of exp(undriven + (I, Q, |I + iQ|) . per_field) over the samples."""
    per_i, per_q, per_size = per_field[0], per_field[1], per_field[2]
    total, scratch, generator = _identity(), _identity(), _identity()
    for sample in field:
        norm, size = 0.0, abs(sample)
        for row in range(SIZE):
            row_sum = 0.0
            for k in range(SIZE):
                driven = sample.real * per_i[row, k] + sample.imag * per_q[row, k]
                generator[row, k] = undriven[row, k] + driven + size * per_size[row, k]
                row_sum += abs(generator[row, k])
            norm = max(norm, row_sum)
        halvings = 0
        while norm > 2.0**halvings:
            halvings += 1
        step = _identity()
        for order in range(TAYLOR_ORDER, 0, -1):
            _multiply(generator, step, scratch)
            scale = 1.0 / (order * 2.0**halvings)
            for row in range(SIZE):
                for k in range(SIZE):
                    step[row, k] = scratch[row, k] * scale
                step[row, row] += 1.0
        for _ in range(halvings):
            _multiply(step, step, scratch)
            step, scratch = scratch, step
        _multiply(step, total, scratch)
        total, scratch = scratch, total
    return total


@compiled()
def level_transfer(propagators: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The probability of each final level given each first one, by (to, from)."""
    states, scratch = np.zeros((SIZE, 3)), np.zeros((SIZE, 3))
    for level in range(3):
        states[level, level] = 1.0
    for step in steps:
        _multiply(propagators[step], states, scratch)
        states, scratch = scratch, states
    return states[:3]


@compiled(fastmath=True)
def _turn(states: np.ndarray, phase: float) -> None:
    """Multiplies each level n by exp(-i n phase)."""
    cos, sin = np.cos(phase), np.sin(phase)
    for row in (3, 5, 7):  # The coherences 01, 12 and 02, each with its imaginary part after it.
        if row == 7:
            cos, sin = cos * cos - sin * sin, 2 * sin * cos
        for column in range(3):
            real, imaginary = states[row, column], states[row + 1, column]
            states[row, column] = cos * real - sin * imaginary
            states[row + 1, column] = cos * imaginary + sin * real


@compiled(fastmath=True)
def level_transfer_with_phases(
    series: np.ndarray, steps: np.ndarray, phases: np.ndarray
) -> np.ndarray:
    """As `level_transfer`, with each step's propagator a quadratic in the phase of that step."""
    states, scratch, propagator = _identity()[:, :3].copy(), np.zeros((SIZE, 3)), _identity()
    for index, step in enumerate(steps):
        phase, terms = phases[index], series[step]
        for row in range(SIZE):
            for k in range(SIZE):
                propagator[row, k] = terms[0, row, k] + phase * (
                    terms[1, row, k] + phase * terms[2, row, k]
                )
        _turn(states, phase / 2)
        _multiply(propagator, states, scratch)
        states, scratch = scratch, states
        _turn(states, phase / 2)
    return states[:3]


@compiled()
def measure(
    transfer: np.ndarray,
    jump_rates: np.ndarray,
    accumulated: np.ndarray,
    level: int,
    shots: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """Noiseless records of repeated shots, and the level that the last one leaves behind.

    `accumulated[level, n]` is the record of a qubit that stays in `level` for `n` samples, and
    `jump_rates` are per sample. Each shot starts from the level in which the one before ended.
    """
    records = np.zeros(shots, dtype=np.complex128)
    window = accumulated.shape[1] - 1
    for shot in range(shots):
        draw = rng.random()
        if draw < transfer[0, level]:
            level = 0
        else:
            level = 1 if draw < transfer[0, level] + transfer[1, level] else 2
        now = 0
        while True:
            leaving = -jump_rates[level, level]
            stay = rng.standard_exponential() / leaving if leaving > 0 else np.inf
            until = window if now + stay >= window else now + int(stay)
            records[shot] += accumulated[level, until] - accumulated[level, now]
            if until == window:
                break
            now = until
            falling = jump_rates[level - 1, level] if level > 0 else 0.0
            level += -1 if rng.random() * leaving < falling else 1
    return records, level
