"""A simulated microwave source."""

from typing import Any

from qcodes.parameters import ManualParameter
from qcodes.validators import Bool, Numbers

from labrb_sim.instruments.base import SimInstrument


class SimSource(SimInstrument):
    """The local oscillator of a mixer. The mixer saturates, so the power is only recorded."""

    def __init__(self, name: str, **kwargs: Any) -> None:
        super().__init__(name, **kwargs)
        self.frequency = self.add_parameter(
            "frequency", ManualParameter, unit="Hz", vals=Numbers(1e6, 20e9), initial_value=5e9
        )
        self.power = self.add_parameter(
            "power", ManualParameter, unit="dBm", vals=Numbers(-120, 25), initial_value=13
        )
        self.status = self.add_parameter(
            "status", ManualParameter, vals=Bool(), initial_value=False
        )
