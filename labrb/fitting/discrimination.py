"""Telling states apart in the IQ plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from labrb.errors import FitError

LEAST_SEPARATION = 6.0  # Standard errors between the centres of two clouds.


@dataclass(frozen=True, eq=False)
class Discriminator:
    """The linear discriminant with a pooled covariance. Shots are (..., 2) arrays of I and Q."""

    centres: np.ndarray
    directions: np.ndarray

    @classmethod
    def train(cls, clouds: Sequence[np.ndarray]) -> Self:
        """From the shots of each prepared state, level 0 first."""
        fewest = min(len(cloud) for cloud in clouds)
        if fewest < 10:
            raise FitError(f"A prepared state has {fewest} shots, and at least 10 are needed.")
        centres = np.array([cloud.mean(axis=0, dtype=float) for cloud in clouds])
        covariance = np.mean([np.cov(cloud.T) for cloud in clouds], axis=0)
        # Keeps noiseless or one-quadrature data invertible.
        covariance += np.eye(2) * (1e-12 * (np.trace(covariance) + np.var(centres)) + 1e-300)
        directions = np.linalg.solve(covariance, centres.T).T
        distance = np.sqrt((directions[1] - directions[0]) @ (centres[1] - centres[0]))
        if not distance * np.sqrt(fewest / 2) > LEAST_SEPARATION:
            raise FitError(
                "The readout does not tell 0 from 1: the reference shots form one cloud. "
                "Check the π pulse, the frequencies, the sidebands and the cables."
            )
        return cls(centres, directions)

    def classify(self, shots: np.ndarray) -> np.ndarray:
        offsets = np.sum(self.directions * self.centres, axis=1) / 2
        return np.argmax(shots @ self.directions.T - offsets, axis=-1)

    def confusion(self, clouds: Sequence[np.ndarray]) -> np.ndarray:
        """The probabilities by (prepared level, assigned level)."""
        counts = [
            np.bincount(self.classify(cloud), minlength=len(self.centres)) for cloud in clouds
        ]
        return np.array([row / row.sum() for row in counts])

    def boundary(self) -> tuple[float, float]:
        """Level 1 is likelier than 0 where I cos(angle) + Q sin(angle) exceeds the threshold."""
        normal = self.directions[1] - self.directions[0]
        threshold = normal @ self.centres[:2].mean(axis=0) / np.linalg.norm(normal)
        return float(np.arctan2(normal[1], normal[0])), float(threshold)
