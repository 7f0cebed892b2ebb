"""What the calibration sweeps share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from labrb.data.readings import Readings
from labrb.errors import FitError
from labrb.fitting.curves import CurveFit, Function, Signal, deepest_minima, fit_curves
from labrb.fitting.estimate import half_width_of
from labrb.fitting.relaxation import fit_relaxation, lifetime
from labrb.protocols.analysis import Plot, Trace
from labrb.protocols.base import MAX_SHOTS, Findings, Settings, Target

TYPICAL_LIFETIME = 40e-6  # Sets the first scan, before any lifetime is known.
POPULATION, VOLTS = ("Excited population", ""), ("Signal", "V")
# A small angle error cannot be told from a loss of contrast, so the reference shots must supply
# that. They give the contrast and the middle to a few percent.
CONTRAST, MIDDLE = (0.5, 0.02), (0.5, 0.02)


class DelaySettings(Settings):
    max_delay: float | None = Field(None, gt=0, le=1)
    points: int = Field(41, ge=8, le=1000)

    def delays(self, target: Target, usual_span: float) -> np.ndarray:
        """Spaced quadratically, so that one scan sees both fast and slow changes."""
        return target.on_grid((self.max_delay or usual_span) * np.linspace(0, 1, self.points) ** 2)


class FrequencySettings(Settings):
    span: float | None = Field(None, gt=0, le=4e9)  # Centred on the calibrated value.
    points: int = Field(51, ge=8, le=2000)
    shots: int = Field(300, ge=1, le=MAX_SHOTS)

    def offsets(self, usual_span: float) -> np.ndarray:
        return (self.span or usual_span) * np.linspace(-0.5, 0.5, self.points)


class SweepPlot:
    """Plots the data at once, so that they are still shown if the fit then fails.

    `series` selects the rows of each trace.
    """

    def __init__(
        self,
        found: Findings,
        title: str,
        x: np.ndarray,
        x_axis: tuple[str, str],
        signal: Signal,
        y_axis: tuple[str, str] = POPULATION,
        series: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.found, self.position = found, len(found.plots)
        self.rows = series or {"data": np.ones(len(x), dtype=bool)}
        errors = signal.errors
        traces = tuple(
            Trace(label, x[rows], signal.values[rows], None if errors is None else errors[rows])
            for label, rows in self.rows.items()
        )
        self.plot = Plot(title, x_axis[0], y_axis[0], traces, x_axis[1], y_axis[1])
        found.plots.append(self.plot)

    def add_fit(self, fit: CurveFit, *others: np.ndarray, points: int | None = 300) -> None:
        """`others` are the fit's further variables, each constant within a trace."""
        traces = []
        for trace, rows in zip(self.plot.traces, self.rows.values(), strict=True):
            x = np.linspace(trace.x.min(), trace.x.max(), points) if points else np.unique(trace.x)
            band = fit.band(x, *(np.full(len(x), other[rows][0]) for other in others))
            traces.append(replace(trace, curve=(x, *band)))
        self.found.plots[self.position] = replace(self.plot, traces=tuple(traces))
        if fit.fits_poorly:
            self.found.warnings.append(
                f"The points scatter about the fit {np.sqrt(fit.noise_scale):.1f} times more than "
                "shot noise explains, so the model is incomplete. The intervals allow for it."
            )


def analyze_relaxation(readings: Readings, found: Findings, name: str, title: str) -> None:
    """The lifetime that the calibration and the estimates both call `name`."""
    delay = readings.column("delay")
    signal, is_population = readings.signal()
    plot = SweepPlot(
        found, title, delay, ("Delay", "s"), signal, POPULATION if is_population else VOLTS
    )
    fit = fit_relaxation(delay, signal)
    plot.add_fit(fit)
    estimate = found.estimates[name] = lifetime(fit.estimate(0), delay.max())
    if estimate.value is None:
        raise FitError(estimate.reason)
    half_width = half_width_of(estimate)
    found.changes |= {name: estimate.value, f"{name}_uncertainty": half_width}
    before = getattr(readings.calibration, name, None) or estimate.value
    moved = abs(estimate.value - before) > max(0.15 * before, 2 * half_width)
    found.settled = 2 < delay.max() / estimate.value < 15 and not moved


def fit_amplified_angle(
    model: Function, pairs: np.ndarray, signal: Signal, *further: tuple[float, float]
) -> CurveFit:
    """The model's parameters are the angle, the contrast, the middle, then `further` priors."""
    priors = dict(enumerate((CONTRAST, MIDDLE, *further), start=1))
    means = [mean for mean, _ in priors.values()]
    angles = np.arange(-1.2, 1.2, 0.1 / max(pairs.max(), 1))
    misses = model([angles[:, None], *means], pairs) - signal.values
    starts = [(angles[k], *means) for k in deepest_minima(misses**2 @ signal.weights, 3)]
    return fit_curves(model, (pairs,), signal, starts, priors)[0]
