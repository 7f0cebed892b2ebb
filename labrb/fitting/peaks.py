"""The fit of one peak or dip on a flat background."""

from collections.abc import Callable

import numpy as np

from labrb.errors import FitError
from labrb.fitting.curves import CurveFit, Signal, fit_curves
from labrb.fitting.decay_model import linear_levels
from labrb.fitting.estimate import Estimate

Shape = Callable[[np.ndarray], np.ndarray]  # 1 at 0, and 1/2 at ±1.


def gaussian(x: np.ndarray) -> np.ndarray:
    return 0.5 ** (x**2)


def lorentzian(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + x**2)


class Peak:
    """`fit` has the centre and half-width, in steps of the scan, the height and the background."""

    def __init__(self, x: np.ndarray, signal: Signal, shape: Shape, what: str, remedy: str) -> None:
        values = np.unique(x)
        if len(values) < 7:
            raise FitError(f"A fit of the {what} needs at least seven different points.")
        first, step = values[0], float(np.median(np.diff(values)))
        position, last = (x - first) / step, (values[-1] - first) / step

        def peak(parameters: np.ndarray, x: np.ndarray) -> np.ndarray:
            centre, width, height, background = parameters
            return background + height * shape(((x - first) / step - centre) / width)

        starts = []
        for width in np.geomspace(0.7, last / 3, 8):
            centres = (values - first) / step
            curves = shape((position - centres[:, None]) / width)
            height, background, misfit = linear_levels(curves, signal.values, signal.weights)
            k = misfit.argmin()
            starts.append((misfit[k], (centres[k], width, height[k], background[k])))
        self.fit: CurveFit = fit_curves(peak, (x,), signal, [min(starts)[1]])[0]
        self.fit.require_signal(what, remedy)
        centre, width = self.fit.parameters[0], abs(self.fit.parameters[1])
        if not width / 2 < centre < last - width / 2:
            raise FitError(f"The {what} lies at the edge of the scan or beyond it. {remedy}")
        if width < 0.35:
            raise FitError(f"The {what} is narrower than the scan's step. Take more points.")
        self.centre: Estimate = self.fit.estimate(0).mapped(lambda k: first + k * step, "Hz")
        self.position, self.full_width = float(first + centre * step), float(2 * width * step)
