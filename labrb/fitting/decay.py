"""The default fit of every decay protocol. docs/statistics.md explains the method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from labrb.errors import FitError
from labrb.fitting.decay_data import DecayData, Points
from labrb.fitting.decay_model import DecayModel
from labrb.fitting.estimate import quantile
from labrb.fitting.spread import Spread, shot_variance

REWEIGHTINGS = 3
# The asymptote is free if its standard error is under this part of A. Lengths that reach the tail
# pay little for freeing it, and suffer most from a wrong one, so less is asked of them.
ASYMPTOTE_PRECISION, PRECISION_WITH_TAIL, TAIL_EXPONENT = 0.1, 0.7, 0.8
EVIDENCE = 0.999  # The confidence needed to depart from a default.
LEAST_AMPLITUDE = 0.15  # Less could be an offset in the readout and not a decay.


@dataclass(frozen=True, eq=False)
class DecayFit:
    data: DecayData
    model: DecayModel
    parameters: np.ndarray
    spread: Spread
    weights: np.ndarray

    @property
    def points(self) -> Points:
        return self.data.points

    @property
    def amplitude(self) -> float:
        return self.model.amplitude(self.parameters)

    @property
    def asymptote(self) -> float:
        return self.model.floor(self.parameters)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.points.mean - self.model.predict(self.parameters)

    @cached_property
    def chi_squared(self) -> float:
        return float(self.weights @ self.residuals**2)

    @property
    def spare_points(self) -> int:
        return len(self.points) - len(self.parameters)

    @cached_property
    def influence(self) -> np.ndarray:
        """How each parameter moves with each point's mean."""
        return influence_of(self.model.jacobian(self.parameters), self.weights)

    @cached_property
    def scatter_is_known(self) -> bool:
        """Whether the noise is known apart from the residuals."""
        return self.points.has_repeats or self.points.single_shots

    @cached_property
    def misfit_probability(self) -> float:
        """The chance of residuals this large if the model holds."""
        if not self.scatter_is_known or self.spare_points < 1:
            return 1.0
        ratio = self.chi_squared / self.spare_points
        return float(fdtrc(self.spare_points, min(self.noise_freedom, 1e9), ratio))

    @property
    def noise_freedom(self) -> float:
        """The degrees of freedom behind the weights, for tests of the whole fit."""
        if self.points.single_shots:
            return np.inf
        if self.points.has_repeats:
            return 0.75 * float(np.sum(self.points.count - 1))  # Some lengths count for little.
        return self.spare_points or np.inf

    @cached_property
    def noise_scale(self) -> float:
        """By how much the residuals say that the variances are too small."""
        observed = self.chi_squared / max(self.spare_points, 1)
        if self.scatter_is_known:
            return observed if self.misfit_probability < 1 - EVIDENCE else 1.0
        return max(observed, 1.0 if self.points.has_shots else 1e-12)

    @cached_property
    def shared_residuals(self) -> np.ndarray | None:
        """Residuals summed by (label, point), if those with one label move together."""
        points, label = self.points, self.data.label
        if label is None or not points.has_repeats:
            return None
        names, member = np.unique(label, return_inverse=True)
        if not 3 <= len(names) <= 2 * points.count.max():
            return None
        sums = np.zeros((len(names), len(points)))
        np.add.at(sums, (member, points.index), self.data.survival - points.mean[points.index])
        # Ranks, so that the long tail of survival under coherent noise raises no false alarm.
        ranks = sums.argsort(axis=0).argsort(axis=0) - (len(names) - 1) / 2
        ranks = ranks[:, points.variance > 0]
        freedom, lengths = len(names) - 1, ranks.shape[1]
        tied = np.array([len(np.unique(column)) for column in sums.T]).max() < 3
        concordance = 12 * np.sum(ranks.sum(axis=1) ** 2) / (lengths * len(names) * (freedom + 2))
        return None if tied or chdtrc(freedom, concordance) > 0.01 else sums

    def uncertainty(self, influence: np.ndarray) -> tuple[float, float]:
        """The variance of `influence @ means`, from the scatter, and its degrees of freedom."""
        points = self.points
        modelled = influence**2 / self.weights
        if not points.has_repeats or points.single_shots:
            from_residuals = not points.single_shots and self.spare_points > 0
            return (
                modelled.sum() * self.noise_scale,
                self.spare_points if from_residuals else np.inf,
            )
        share = influence**2 / points.count
        variance = np.where(points.count > 1, share * points.variance, modelled).sum()
        # The scatter seen holds whatever the noise is, and the modelled one is steadier.
        variance = (variance + modelled.sum()) / 2
        freedom = modelled.sum() ** 2 / np.sum(
            modelled**2 / self.spread.freedom(self.model, self.parameters)
        )
        if self.shared_residuals is not None:
            by_label = self.shared_residuals @ (influence / points.count)
            freedom = len(by_label) - 1
            variance = by_label @ by_label * len(by_label) / freedom
        shots = share @ shot_variance(points, self.model.predict(self.parameters))
        # Shot noise is a floor that is known exactly, so it takes no factor from Student's t.
        floor = shots * (quantile(np.inf) / quantile(freedom)) ** 2
        return max(variance, floor) * self.noise_scale, float(freedom)

    def half_widths(self, combinations: np.ndarray) -> np.ndarray:
        """Of the linearised interval of each row's combination of the rates."""
        influences = combinations @ self.influence[: combinations.shape[1]]
        return np.array([quantile(f) * np.sqrt(v) for v, f in map(self.uncertainty, influences)])

    def band(self, series: int, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted curve of a series, and the half-width of its linearised interval."""
        model = DecayModel(self.data.exposure(series, lengths), self.model.asymptote)
        variance, freedom = self.uncertainty(self.influence[0])
        scale = variance / max(np.sum(self.influence[0] ** 2 / self.weights), 1e-300)
        modelled = (model.jacobian(self.parameters) @ self.influence) ** 2 @ (1 / self.weights)
        return model.predict(self.parameters), quantile(freedom) * np.sqrt(scale * modelled)


def fit_decay(data: DecayData, asymptote: float | None, fallback: float) -> DecayFit:
    """Fit with this asymptote, or a free one, or `fallback` if the data cannot determine it."""
    points = data.points
    lengths = len(np.unique(points.length))
    if lengths < 2:
        raise FitError("A decay needs at least two different lengths.")
    fit = _fit(data, fallback if asymptote is None else asymptote)
    if asymptote is None and lengths > 2 and fit.spare_points > (0 if fit.scatter_is_known else 1):
        fit = _freed(fit) or fit
    if fit.spare_points < 1 and not (fit.scatter_is_known or points.has_shots):
        raise FitError("Means alone give no error bar with so few lengths. Add lengths.")
    if not _shows_decay(fit):
        level = np.average(points.mean, weights=fit.weights)
        raise FitError(
            f"No decay resolved: survival is near {level:.2f} "
            f"from the first length, {points.length.min()}, on. Take shorter lengths or more "
            "sequences, and check the calibration and the readout."
        )
    return fit


def influence_of(jacobian: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The linear map from the data to the least-squares parameters."""
    weighted = np.sqrt(weights)[:, None] * jacobian
    norms = np.maximum(np.linalg.norm(weighted, axis=0), 1e-100)
    left, singular, right = np.linalg.svd(weighted / norms, full_matrices=False)
    # A direction that the data cannot see gets a huge variance, never a small one.
    inverse = right.T / np.maximum(singular, 1e-12) @ left.T
    return inverse * np.sqrt(weights) / norms[:, None]


def _fit(data: DecayData, asymptote: float | None, weights: np.ndarray | None = None) -> DecayFit:
    points = data.points
    model = DecayModel(points.exposure, asymptote)
    if len(points) < model.rate_count + 1:
        raise FitError("There are fewer points than parameters. Add lengths.")
    weights = points.count.astype(float) if weights is None else weights
    parameters = model.guess(points, data.design, weights)
    for round_ in range(REWEIGHTINGS):
        if round_ != 1:
            fit_spread = Spread.fit_by_rate if data.one_spread else Spread.fit
            spread = fit_spread(points, model, parameters)
        weights = points.count / spread.variance(model, parameters)
        parameters, _ = model.solve(points.mean, weights, parameters)
    return DecayFit(data, model, parameters, spread, weights)


def _freed(held: DecayFit) -> DecayFit | None:
    """The fit with a free asymptote, if the data determine one or contradict the held one."""
    points = held.points
    free = _fit(held.data, None)
    if not -0.1 <= free.asymptote <= 1.1 or free.parameters[0] <= 0 or not _shows_decay(free):
        return None
    # Judged at the held fit, so that the choice follows the lengths and not the noise.
    jacobian = free.model.jacobian(np.append(held.parameters, held.asymptote))
    noise = 1.0 if held.scatter_is_known else free.noise_scale
    error = np.sqrt(noise * influence_of(jacobian, held.weights)[-1] ** 2 @ (1 / held.weights))
    depth = held.model.exponent(held.parameters).max()
    precision = PRECISION_WITH_TAIL if depth > TAIL_EXPONENT else ASYMPTOTE_PRECISION
    if error <= precision * abs(held.amplitude):
        return free
    _, held_misfit = held.model.solve(points.mean, free.weights, held.parameters)
    freedom = free.noise_freedom
    needed = free.noise_scale * quantile(freedom, EVIDENCE) ** 2
    return free if held_misfit - free.chi_squared > needed else None


def _shows_decay(fit: DecayFit) -> bool:
    """Flat data near the asymptote would fit as a small amplitude that decays very slowly."""
    points, weights = fit.points, fit.weights
    flat = fit.asymptote
    if fit.model.asymptote is None:
        flat = float(weights @ points.mean / weights.sum())
    gain = (weights @ (points.mean - flat) ** 2 - fit.chi_squared) / fit.noise_scale
    seen = np.abs(fit.model.predict(fit.parameters) - fit.asymptote).max()
    freedom = np.inf if fit.scatter_is_known else fit.noise_freedom
    too_small = fit.model.asymptote is not None and seen < LEAST_AMPLITUDE
    return not too_small and gain >= quantile(freedom, EVIDENCE) ** 2
