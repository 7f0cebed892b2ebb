"""A simulated spectrum analyzer, at zero span."""

from typing import Any

import numpy as np
from qcodes.parameters import ManualParameter
from qcodes.validators import Numbers

from labrb_sim.instruments.base import SimInstrument

IMPEDANCE = 50.0
COUPLING = 0.1  # Of the voltage after the mixer.
FLOOR = 3e-6  # Volts on each quadrature, about -97 dBm.
JITTER = 0.05  # Decibels.


class SimAnalyzer(SimInstrument):
    def __init__(self, name: str, **kwargs: Any) -> None:
        super().__init__(name, **kwargs)
        self.frequency = self.add_parameter(
            "frequency", ManualParameter, unit="Hz", vals=Numbers(9e3, 26e9), initial_value=5e9
        )
        self.sweep_time = self.add_parameter(
            "sweep_time", ManualParameter, unit="s", vals=Numbers(1e-4, 10), initial_value=0.02
        )
        self.power = self.add_parameter(
            "power", get_cmd=self._power, unit="dBm", snapshot_get=False
        )

    def _power(self) -> float:
        rng = self.bench.rng
        volts = COUPLING * self.bench.spectral_line(self.name, self.frequency())
        watts = abs(volts + FLOOR * complex(*rng.standard_normal(2))) ** 2 / (2 * IMPEDANCE)
        return float(10 * np.log10(watts / 1e-3) + JITTER * rng.standard_normal())
