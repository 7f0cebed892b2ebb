"""What reaches a mixer or a flux line, given a module's settings and its sequencers' codes."""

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


class FluxCable(Model):
    slot: int
    output: NonNegativeInt

    @property
    def outputs(self) -> tuple[int, ...]:
        return (self.output,)


class Output:
    """The sequencers that are connected to it add up."""

    def __init__(
        self,
        cables: OutputCables | FluxCable,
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
            self.oscillator, self.is_on = 0.0, True
            if isinstance(cables, OutputCables):
                source = instruments[str(cables.source)]
                self.oscillator, self.is_on = source.frequency(), source.status()
            offsets = [own[f"out{output}_offset"]() for output in cables.outputs]
        self._offsets = np.array(offsets)[:, None]
        self._range = QCM_VOLTS if module.is_qcm_type and not module.is_rf_type else OTHER_VOLTS
        self._connected: list[tuple[np.ndarray, Recording]] = []  # With volts per code.
        for player in players:
            if player.sequencer.parent is not module or player.recording is None:
                continue
            paths = "".join(
                player.sequencer.parameters[f"connect_out{k}"]().replace("off", "-")
                for k in cables.outputs
            )
            if paths.strip("-"):
                routing = np.array([[path == "I", path == "Q"] for path in paths])
                self._connected.append((routing * self._range / CODES, player.recording))
        self.is_driven = bool(self._connected)

    @property
    def recording(self) -> Recording:
        """Of the one sequencer on a drive or a flux line."""
        if len(self._connected) > 1:
            raise RuntimeError("the simulator takes one sequencer on a drive or a flux line")
        return self._connected[0][1] if self._connected else Recording()

    def volts(self, codes: np.ndarray) -> np.ndarray:
        """For a piece of `recording`."""
        gains = self._connected[0][0] if self._connected else np.zeros((len(self._offsets), 2))
        return gains @ codes + self._offsets

    def between(self, start: int, stop: int) -> np.ndarray:
        """Volts, by (output, sample)."""
        played = (gains @ recording.samples(start, stop) for gains, recording in self._connected)
        summed = sum(played, np.zeros((len(self._offsets), stop - start)))
        return summed.clip(-self._range, self._range) + self._offsets

    def line(self, volts: Sequence[np.ndarray]) -> Line:
        return Line(volts, self.oscillator, self.is_on)
