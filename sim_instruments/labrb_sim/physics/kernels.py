"""The simulator's compiled inner loops."""

import numpy as np

from labrb_sim.compiled import compiled

SIZE = 9
TERMS = 18  # Of a Taylor series, whose remainder is then under 2e-16.
NEGLIGIBLE = 1e-16


@compiled(fastmath=True)
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for row in range(SIZE):
        # Named, so that they stay in registers while the columns are taken several at a time.
        a, b, c = left[row, 0], left[row, 1], left[row, 2]
        d, e, f = left[row, 3], left[row, 4], left[row, 5]
        g, h, i = left[row, 6], left[row, 7], left[row, 8]
        for k in range(right.shape[1]):
            out[row, k] = (
                (a * right[0, k] + b * right[1, k] + c * right[2, k])
                + (d * right[3, k] + e * right[4, k] + f * right[5, k])
                + (g * right[6, k] + h * right[7, k] + i * right[8, k])
            )


@compiled()
def _identity() -> np.ndarray:
    matrix = np.zeros((SIZE, SIZE))
    for k in range(SIZE):
        matrix[k, k] = 1.0
    return matrix


@compiled(fastmath=True)
def _turn(states: np.ndarray, cos: float, sin: float) -> None:
    """Multiplies each level n by exp(-i n phase), given the phase's cosine and sine."""
    for row in (3, 5, 7):  # The coherences 01, 12 and 02, each with its imaginary part after it.
        if row == 7:
            cos, sin = cos * cos - sin * sin, 2 * sin * cos
        for column in range(states.shape[1]):
            real, imaginary = states[row, column], states[row + 1, column]
            states[row, column] = cos * real - sin * imaginary
            states[row + 1, column] = cos * imaginary + sin * real


@compiled(fastmath=True)
def integrate_series(
    series: np.ndarray, halvings: int, fields: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """The propagator of each `fields[offsets[k]:offsets[k + 1]]`, whose samples are at most 1.

    `series[n]` is the flattened coefficient of x**n, at most 1/n!, in the propagator of a real
    sample x, before that is squared `halvings` times. A sample's phase only turns the frame.
    """
    propagators = np.empty((len(offsets) - 1, SIZE, SIZE))
    identity, total, scratch = _identity(), _identity(), _identity()
    flat = np.empty(series.shape[1])
    step = flat.reshape(SIZE, SIZE)
    for index in range(len(propagators)):
        total[:], frame = identity, 1.0 + 0.0j
        for sample in fields[offsets[index] : offsets[index + 1]]:
            size = np.sqrt(sample.real**2 + sample.imag**2)
            if size > NEGLIGIBLE:
                axis = sample * (1 / size)
                turn, frame = frame * axis.conjugate(), axis
                _turn(total, turn.real, turn.imag)
            for k in range(len(flat)):
                value = 0.0
                for power in range(TERMS):
                    value = value * size + series[TERMS - 1 - power, k]
                flat[k] = value
            for _ in range(halvings):
                _multiply(step, step, scratch)
                step[:] = scratch
            _multiply(step, total, scratch)
            total, scratch = scratch, total
        _turn(total, frame.real, frame.imag)
        propagators[index] = total
    return propagators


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
        cos, sin = np.cos(phase / 2), np.sin(phase / 2)
        _turn(states, cos, sin)
        _multiply(propagator, states, scratch)
        states, scratch = scratch, states
        _turn(states, cos, sin)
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
