"""The compiled inner loop of two coupled transmons. State 3 a + b has them in levels a and b."""

import numpy as np

from labrb_sim.compiled import compiled

STATES = 9
CHUNK = 20  # Steps between two applications of decoherence.
IDLE_CHUNK = 64
# The pairs of states with equally many excitations, which alone the undriven Hamiltonian joins.
BLOCKS = np.array(
    [(j, k) for j in range(STATES) for k in range(STATES) if j // 3 + j % 3 == k // 3 + k % 3]
)


@compiled(fastmath=True)
def _add_row(out: np.ndarray, row: int, factor: complex, source: np.ndarray, other: int) -> None:
    """Matrices are (row, real or imaginary, column), which lets the columns go together."""
    for k in range(STATES):
        re, im = source[other, 0, k], source[other, 1, k]
        out[row, 0, k] += factor.real * re - factor.imag * im
        out[row, 1, k] += factor.real * im + factor.imag * re


@compiled(fastmath=True)
def _blocks_times(entries: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0.0
    for index in range(len(BLOCKS)):
        _add_row(out, BLOCKS[index, 0], entries[index], matrix, BLOCKS[index, 1])


@compiled(fastmath=True)
def _kick(u: complex, w: complex, shifts: np.ndarray, out: np.ndarray) -> None:
    """exp(-i (u |1><0| + w |2><1| + adjoint)), between two halves of each level's phase."""
    uu, ww = u.real**2 + u.imag**2, w.real**2 + w.imag**2
    square = uu + ww
    if square < 0.05:  # Exact to 2e-11, and far quicker.
        sin = 1 - square / 6 * (1 - square / 20 * (1 - square / 42))
        cos = -0.5 + square / 24 * (1 - square / 30 * (1 - square / 56))
    else:
        sin, cos = np.sin(square**0.5) / square**0.5, (np.cos(square**0.5) - 1) / square
    out[0, 0], out[1, 1], out[2, 2] = 1 + cos * uu, 1 + cos * square, 1 + cos * ww
    out[1, 0], out[2, 1], out[2, 0] = -1j * sin * u, -1j * sin * w, cos * u * w
    out[0, 1], out[1, 2] = -1j * sin * u.conjugate(), -1j * sin * w.conjugate()
    out[0, 2] = out[2, 0].conjugate()
    for level in range(3):
        half = shifts[level] / 2
        turn = complex(1 - half * half / 2, -half * (1 - half * half / 6))
        for k in range(3):
            out[level, k] *= turn
            out[k, level] *= turn


@compiled(fastmath=True)
def _decohere(
    state: np.ndarray, rates: np.ndarray, jumps: np.ndarray, steps: float, old: np.ndarray
) -> None:
    """To first order. A jump of one qubit carries along the other's coherences."""
    for j in range(STATES):
        for k in range(STATES):
            old[j, k] = state[j, k] * steps
            state[j, k] -= rates[j, k] * old[j, k]
    for low in range(2):
        for start, end in ((low, low + 1), (low + 1, low)):
            for j in range(3):
                for k in range(3):
                    state[3 * end + j, 3 * end + k] += (
                        jumps[0, end, start] * old[3 * start + j, 3 * start + k]
                    )
                    state[3 * j + end, 3 * k + end] += (
                        jumps[1, end, start] * old[3 * j + start, 3 * k + start]
                    )


@compiled(fastmath=True)
def _conjugate(unitary: np.ndarray, state: np.ndarray, first: np.ndarray, last: np.ndarray) -> None:
    """U M U† as U (U M)†, for a Hermitian M."""
    for _ in range(2):
        for j in range(STATES):
            for k in range(STATES):
                first[k, 0, j], first[k, 1, j] = state[j, k].real, -state[j, k].imag
        last[:] = 0.0
        for j in range(STATES):
            for k in range(STATES):
                _add_row(last, j, complex(unitary[j, 0, k], unitary[j, 1, k]), first, k)
        for j in range(STATES):
            for k in range(STATES):
                state[j, k] = complex(last[j, 0, k], last[j, 1, k])


@compiled(fastmath=True)
def evolve(
    states: np.ndarray,
    times: np.ndarray,
    end: int,
    fields: np.ndarray,
    flux: np.ndarray,
    drifts: np.ndarray,
    couplings: np.ndarray,
    stark: np.ndarray,
    dressing: np.ndarray,
    energies: np.ndarray,
    rates: np.ndarray,
    jumps: np.ndarray,
) -> None:
    """Takes density matrices, in the dressed basis, from step `times[0]` to step `end`.

    Step `times[n]` has a kick by `fields[:, n]` in its middle, and other steps are idle. Time runs
    from one middle to the next. `drifts[flux[n]]` are the maps of half a step and of a whole one.
    `couplings` and `stark` are by (qubit, transition, line), and every rate is per step.
    """
    unitary, scratch, spare = np.zeros((3, STATES, 2, STATES))
    kick, old = np.empty((3, 3), np.complex128), np.empty((STATES, STATES), np.complex128)
    shifts, n = np.empty(3), 0
    undressing = np.array([dressing[k, j] + 0j for j, k in BLOCKS])
    while n < len(times):
        first = n
        unitary[:, 0], unitary[:, 1] = dressing, 0.0
        while n < len(times) and n - first < CHUNK and times[n] - times[first] == n - first:
            a, b = fields[0, n], fields[1, n]
            aa, bb = a.real**2 + a.imag**2, b.real**2 + b.imag**2
            for qubit in range(2):
                lower = stark[qubit, 0, 0] * aa + stark[qubit, 0, 1] * bb
                upper = stark[qubit, 1, 0] * aa + stark[qubit, 1, 1] * bb
                shifts[0], shifts[1], shifts[2] = -lower, lower - upper, upper
                u = couplings[qubit, 0, 0] * a + couplings[qubit, 0, 1] * b
                _kick(u, couplings[qubit, 1, 0] * a + couplings[qubit, 1, 1] * b, shifts, kick)
                source, out = (unitary, scratch) if qubit == 0 else (scratch, spare)
                own, other = (3, 1) if qubit == 0 else (1, 3)
                out[:] = 0.0
                for rest in range(0, 3 * other, other):
                    for j in range(3):
                        for k in range(3):
                            _add_row(out, rest + own * j, kick[j, k], source, rest + own * k)
            following = flux[n + 1] if n + 1 < len(flux) else 0
            if following == flux[n]:
                _blocks_times(drifts[following, 1], spare, unitary)
            else:
                _blocks_times(drifts[flux[n], 0], spare, scratch)
                _blocks_times(drifts[following, 0], scratch, unitary)
            n += 1
        _blocks_times(undressing, unitary, scratch)
        idle = (times[n] if n < len(times) else end) - times[n - 1] - 1
        for state in states:
            _decohere(state, rates, jumps, (n - first) / 2, old)
            _conjugate(scratch, state, unitary, spare)
            _decohere(state, rates, jumps, (n - first) / 2, old)
            for steps, count in ((IDLE_CHUNK, idle // IDLE_CHUNK), (idle % IDLE_CHUNK, 1)):
                if steps and count:
                    turns = np.exp(-1j * energies * steps)
                    both = np.outer(turns, turns.conjugate())
                    for _ in range(count):
                        state *= both
                        _decohere(state, rates, jumps, steps, old)
