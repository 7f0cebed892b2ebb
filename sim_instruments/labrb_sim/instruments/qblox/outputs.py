"""What reaches a mixer from a module, given the module's settings and its sequencers' codes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeInt

from labrb.schema import Model
from labrb_sim.instruments.qblox.cluster import Player
from labrb_sim.instruments.qblox.execution import CODES, Recording
from labrb_sim.physics.device import Line

QCM_VOLTS, OTHER_VOLTS = 2.5, 0.5  # Full scale. An RF module's is taken at its own mixer.


class OutputCables(Model):
    slot: int
    outputs: tuple[NonNegativeInt, ...] = Field(min_length=1, max_length=2)
    source: str | None = None


class Output:
    def __init__(
        self,
        cables: OutputCables,
        cluster: Any,
        players: Sequence[Player],
        instruments: Mapping[str, Any],
    ) -> None:
        module, first = cluster.modules[cables.slot - 1], cables.outputs[0]
        own = module.parameters
        if module.is_rf_type:
            name, bit = ("out0_in0_lo", 1) if module.is_qrm_type else (f"out{first}_lo", first)
            closed = any(
                s.marker_ovr_en() and int(s.marker_ovr_value()) >> bit & 1
                for s in module.sequencers
            )
            self.oscillator, self.is_on = own[f"{name}_freq"](), own[f"{name}_en"]() and closed
            offsets = [own[f"out{first}_offset_path{path}"]() / 1e3 for path in (0, 1)]
        else:
            source = instruments[str(cables.source)]
            self.oscillator, self.is_on = source.frequency(), source.status()
            offsets = [own[f"out{output}_offset"]() for output in cables.outputs]
        self._offsets = np.array(offsets)[:, None]
        self._gains, self.recording, self.is_driven = np.zeros((2, 2)), Recording(), False
        volts = QCM_VOLTS if module.is_qcm_type and not module.is_rf_type else OTHER_VOLTS
        for player in players:
            if player.sequencer.parent is not module or player.recording is None:
                continue
            paths = "".join(
                player.sequencer.parameters[f"connect_out{k}"]().replace("off", "-")
                for k in cables.outputs
            )
            if paths.strip("-"):
                if self.is_driven:
                    raise RuntimeError("the simulator takes one sequencer on each mixer")
                routing = np.array([[path == "I", path == "Q"] for path in paths])
                self._gains, self.recording = routing * volts / CODES, player.recording
                self.is_driven = True

    def volts(self, codes: np.ndarray) -> np.ndarray:
        return self._gains @ codes + self._offsets

    def line(self, waveforms: Sequence[np.ndarray]) -> Line:
        return Line([self.volts(codes) for codes in waveforms], self.oscillator, self.is_on)
