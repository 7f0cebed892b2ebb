"""A three-level transmon under the Lindblad equation, in the frame of the local oscillator."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from labrb.schema import Model
from labrb_sim.physics.kernels import integrate

LEVELS = 3
LOWERING = np.diag(np.sqrt([1.0, 2.0]), k=1)
NUMBER = np.diag([0.0, 1.0, 2.0])


def _hermitian_basis() -> np.ndarray:
    """Orthonormal, with the three populations first, so that a state is nine real numbers."""
    basis = [np.diag(row).astype(complex) for row in np.eye(LEVELS)]
    for row, column in ((0, 1), (1, 2), (0, 2)):
        for value in (1, 1j):
            matrix = np.zeros((LEVELS, LEVELS), dtype=complex)
            matrix[row, column] = value / np.sqrt(2)
            basis.append(matrix + matrix.conj().T)
    return np.array(basis)


BASIS = _hermitian_basis()


def to_vector(density_matrix: np.ndarray) -> np.ndarray:
    return np.einsum("aij,...ji->a...", BASIS, density_matrix).real


def to_matrix(vector: np.ndarray) -> np.ndarray:
    return np.einsum("a,aij->ij", vector, BASIS)


def _commutator(hamiltonian: np.ndarray) -> np.ndarray:
    return to_vector(-1j * (hamiltonian @ BASIS - BASIS @ hamiltonian))


def _dissipator(jump: np.ndarray) -> np.ndarray:
    loss = jump.T @ jump
    return to_vector(jump @ BASIS @ jump.T - (loss @ BASIS + BASIS @ loss) / 2)


# A field I + iQ, in radians per second, adds (I - iQ) a†/2 and its adjoint to the Hamiltonian.
PER_I = _commutator((LOWERING + LOWERING.T) / 2)
PER_Q = _commutator(0.5j * (LOWERING - LOWERING.T))
PER_DETUNING = _commutator(2 * np.pi * NUMBER)
PER_ANHARMONICITY = _commutator(2 * np.pi * np.diag([0.0, 0.0, 1.0]))
DEPHASING = 2 * _dissipator(NUMBER)  # The coherence of levels 0 and 1 decays at rate 1.


class Transmon(Model):
    frequency: PositiveFloat
    anharmonicity: float
    t1: PositiveFloat
    t2: PositiveFloat
    thermal_population: float = Field(0.0, ge=0, lt=0.5)  # Of level 1, among levels 0 and 1.
    drive_dephasing: NonNegativeFloat = 0.0  # Its rate over the Rabi rate in radians per second.

    @model_validator(mode="after")
    def _check_coherence(self) -> Self:
        if self.t2 > 2 * self.t1:
            raise ValueError(f"t2 is {self.t2:g} s, and cannot exceed twice t1, {2 * self.t1:g} s")
        return self

    @cached_property
    def decoherence(self) -> np.ndarray:
        dephasing = 1 / self.t2 - 1 / (2 * self.t1)
        return (
            (1 - self.thermal_population) / self.t1 * _dissipator(LOWERING)
            + self.thermal_population / self.t1 * _dissipator(LOWERING.T)
            + dephasing * DEPHASING
        )

    def jump_rates(self) -> np.ndarray:
        """Per second, by (to, from). The diagonal is minus the rate of leaving."""
        return np.ascontiguousarray(self.decoherence[:LEVELS, :LEVELS])

    def equilibrium(self) -> np.ndarray:
        weights = (self.thermal_population / (1 - self.thermal_population)) ** np.arange(LEVELS)
        return weights / weights.sum()

    def propagator(self, field: np.ndarray, sample_rate: float, oscillator: float) -> np.ndarray:
        """The 9 by 9 map of a state's vector, with each sample of the field held for its time."""
        detuning = self.frequency - oscillator
        undriven = detuning * PER_DETUNING + self.anharmonicity * PER_ANHARMONICITY
        return integrate(
            np.ascontiguousarray((undriven + self.decoherence) / sample_rate),
            np.array([PER_I, PER_Q, self.drive_dephasing * DEPHASING]),
            np.asarray(field, dtype=complex) / sample_rate,
        )
