"""One noiseless outcome of each of many circuits that differ only in their local ends."""

import numpy as np
import stim

from labrb_sim.compiled import compiled


def reference_shots(
    tableau: stim.Tableau, prepared: np.ndarray, measured: np.ndarray
) -> np.ndarray:
    """By (circuit, qubit), like the axes before and after the tableau: 0 to 2 for +X, +Y, +Z."""
    images = [
        [output(k) for output in (tableau.x_output, tableau.y_output, tableau.z_output)]
        for k in range(len(tableau))
    ]
    bits = _packed(np.array([[image.to_numpy() for image in own] for own in images]))
    negative = np.array([[image.sign == -1 for image in own] for own in images])
    return _solve(bits, negative, prepared, _packed(measured == 0), _packed(measured == 1))


def _packed(bits: np.ndarray) -> np.ndarray:
    """The last axis in words of 32 bits, which leaves room to count them without overflow."""
    padded = np.zeros((*bits.shape[:-1], -(-bits.shape[-1] // 32) * 32), dtype=bool)
    padded[..., : bits.shape[-1]] = bits
    return np.packbits(padded, axis=-1, bitorder="little").view("<u4").astype(np.int64)


@compiled(inline="always")
def _ones(word: int) -> int:
    word -= word >> 1 & 0x55555555
    word = (word & 0x33333333) + (word >> 2 & 0x33333333)
    return ((word + (word >> 4) & 0x0F0F0F0F) * 0x01010101) >> 24 & 0xFF


@compiled()
def _solve(
    images: np.ndarray,
    negative: np.ndarray,
    prepared: np.ndarray,
    along_x: np.ndarray,
    along_y: np.ndarray,
) -> np.ndarray:
    """Gaussian elimination of the stabilizers, each held as i^power X^x Z^z."""
    (circuits, qubits), words = prepared.shape, along_x.shape[1]
    outcomes = np.zeros((circuits, qubits), dtype=np.bool_)
    rows, powers = np.empty((qubits, 2, words), dtype=np.int64), np.empty(qubits, dtype=np.int64)
    pivots = np.empty(qubits, dtype=np.int64)
    for circuit in range(circuits):
        for row in range(qubits):
            axis = prepared[circuit, row]
            powers[row] = 2 * negative[row, axis]
            for w in range(words):
                # Cycling X, Y and Z takes the measured axis to Z, and changes no sign.
                x, z = images[row, axis, 0, w], images[row, axis, 1, w]
                a, b = along_x[circuit, w], along_y[circuit, w]
                x, z = x ^ (a & (x ^ z)) ^ (b & z), z ^ (a & x) ^ (b & (x ^ z))
                rows[row, 0, w], rows[row, 1, w] = x, z
                powers[row] += _ones(x & z)
        pivots[:] = -1
        for half in range(2):
            for row in range(qubits):
                if pivots[row] >= 0:
                    continue
                word = 0
                while word < words and rows[row, half, word] == 0:
                    word += 1
                if word == words:
                    continue
                bit = rows[row, half, word] & -rows[row, half, word]
                pivots[row] = half * qubits + 32 * word + _ones(bit - 1)
                for other in range(0 if half else row + 1, qubits):
                    if other != row and rows[other, half, word] & bit:
                        crossings = 0
                        for w in range(words):
                            crossings ^= rows[other, 1, w] & rows[row, 0, w]
                            rows[other, 0, w] ^= rows[row, 0, w]
                            rows[other, 1, w] ^= rows[row, 1, w]
                        powers[other] = (powers[other] + powers[row] + 2 * _ones(crossings)) & 3
        for row in range(qubits):
            if pivots[row] >= qubits:
                outcomes[circuit, pivots[row] - qubits] = powers[row] & 2 != 0
    return outcomes
