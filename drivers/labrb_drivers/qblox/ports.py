"""The settings that join a sequencer to its outputs and inputs, on baseband and RF modules."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from labrb.errors import InputError
from labrb.pulses.schedule import Tone
from labrb_drivers.qblox.layout import FIRST_CHOICE
from labrb_drivers.qblox.limits import INTEGRATION_GRID, MODULATION_GAIN, MODULES
from labrb_drivers.qblox.wiring import FluxWiring, LineWiring

# Whatever ran on the Cluster before may have changed these.
NEUTRAL = {
    "nco_freq_cal_type_default": "off",
    "nco_phase_offs": 0,
    "mixer_corr_gain_ratio": 1,
    "mixer_corr_phase_offset_degree": 0,
    **{
        f"{name}_awg_path{path}": value
        for name, value in (
            ("gain", 1),
            ("offset", 0),
            ("cont_mode_en", False),
            ("upsample_rate", 0),
        )
        for path in (0, 1)
    },
}


def module_name(module: Any) -> str | None:
    """As a station file spells it, or None for an empty slot."""
    if not module.present():
        return None
    return str(module.module_type) + "-RF" * module.is_rf_type


class Port:
    """One line's outputs, and the sequencer that plays on them."""

    def __init__(self, wiring: LineWiring | FluxWiring, module: Any, sequencer: int) -> None:
        self.module, self.sequencer = module, module.submodules[f"sequencer{sequencer}"]
        self._kind = MODULES[wiring.module]
        self._connections = [f"connect_out{output}" for output in wiring.outputs]
        paths = ("_path0", "_path1") if self._kind.is_rf else ("",)
        names = (f"out{output}_offset{path}" for output in wiring.outputs for path in paths)
        self._offsets = [module.parameters[name] for name in names]

    def clear_outputs(self) -> None:
        """By default every sequencer is connected to every output."""
        for sequencer in self.module.sequencers:
            for name in self._connections:
                sequencer.parameters[name]("off")

    def claim(self) -> None:
        """The sequencer must reach no other output, which may lead to another qubit."""
        self.clear_outputs()
        for output in range(self._kind.outputs):
            self.sequencer.parameters[f"connect_out{output}"]("off")
        for name, value in NEUTRAL.items():
            self.sequencer.parameters[name](value)

    def steps_to_silence(self) -> list[Callable[[], object]]:
        """A stopped sequencer can hold its last offset, so it is disconnected too."""
        own = self.sequencer
        disconnect = (partial(own.parameters[name], "off") for name in self._connections)
        return [own.stop_sequencer, *disconnect, partial(own.sync_en, False)]

    def steps_to_off(self) -> list[Callable[[], object]]:
        """All but an external oscillator."""
        return self.steps_to_silence() + [partial(offset, 0.0) for offset in self._offsets]


class FluxPort(Port):
    def switch_on(self) -> None:
        self.sequencer.mod_en_awg(False)
        self.sequencer.parameters[self._connections[0]]("I")


class MixerPort(Port):
    """A drive or a readout, with its oscillator."""

    def __init__(self, wiring: LineWiring, module: Any, sequencer: int, source: Any) -> None:
        super().__init__(wiring, module, sequencer)
        self.wiring, own = wiring, module.parameters
        self._offset_scale = wiring.kind.volts * MODULATION_GAIN
        if wiring.kind.is_rf:
            self._lo = "out0_in0_lo" if wiring.module == "QRM-RF" else f"out{wiring.outputs[0]}_lo"
            self._frequency, self._oscillator_on = own[f"{self._lo}_freq"], own[f"{self._lo}_en"]
            self._offset_scale *= 1e3  # These are in millivolts.
        else:
            self._frequency, self._oscillator_on = source.frequency, source.status

    def check(self, qubit: str, tone: Tone) -> None:
        for parameter, value in self._settings(tone):
            try:
                parameter.validate(value)
            except ValueError as error:
                raise InputError(f"{parameter.full_name} cannot play {qubit}: {error}") from None

    def claim(self) -> None:
        super().claim()
        self.sequencer.mod_en_awg(True)
        if self.wiring.kind.is_rf:
            self.module.parameters[f"{self._lo}_freq_cal_type_default"]("off")

    def switch_on(self, tone: Tone) -> None:
        for parameter, value in self._settings(tone):
            # Setting an oscillator again can unlock it or move its phase. Some keep whole hertz.
            if parameter is not self._frequency or abs(parameter.get() - value) >= 1:
                parameter(value)
        is_rf = self.wiring.kind.is_rf
        for name, path in zip(self._connections, ["IQ"] if is_rf else "IQ", strict=True):
            self.sequencer.parameters[name](path)
        if is_rf:
            # Marker bits close the RF switches: one for each output of a QCM-RF.
            is_qrm = self.wiring.module == "QRM-RF"
            self.sequencer.marker_ovr_value(0b11 if is_qrm else 1 << self.wiring.outputs[0])
            self.sequencer.marker_ovr_en(True)
        self._oscillator_on(True)

    def listen(self, integration_length: int) -> None:
        _connect_inputs(self.sequencer, self.wiring.kind.is_rf)
        self.sequencer.demod_en_acq(True)
        self.sequencer.integration_length_acq(integration_length)

    def steps_to_off(self) -> list[Callable[[], object]]:
        steps = super().steps_to_off()
        if self.wiring.kind.is_rf:
            steps.append(partial(self._oscillator_on, False))
            steps.append(partial(self.sequencer.marker_ovr_value, 0))
        return steps

    def _settings(self, tone: Tone) -> list[tuple[Any, float]]:
        mixer, sequencer = tone.mixer, self.sequencer
        return [
            (self._frequency, tone.local_oscillator),
            (self._offsets[0], mixer.offset_i * self._offset_scale),
            (self._offsets[1], mixer.offset_q * self._offset_scale),
            (sequencer.nco_freq, tone.intermediate_frequency),
            (sequencer.mixer_corr_gain_ratio, mixer.gain),
            (sequencer.mixer_corr_phase_offset_degree, float(np.degrees(mixer.phase))),
        ]


def set_up_scope(module: Any) -> Any:
    """Average a baseband QRM's raw inputs at each `acquire` of the sequencer that is returned."""
    sequencer = module.sequencers[FIRST_CHOICE["pickup"]]
    _connect_inputs(sequencer, is_rf=False)
    sequencer.integration_length_acq(INTEGRATION_GRID)
    module.scope_acq_sequencer_select(FIRST_CHOICE["pickup"])
    for path in (0, 1):
        sequencer.parameters[f"connect_out{path}"]("off")
        module.parameters[f"scope_acq_trigger_mode_path{path}"]("sequencer")
        module.parameters[f"scope_acq_avg_mode_en_path{path}"](True)
    return sequencer


def _connect_inputs(sequencer: Any, is_rf: bool) -> None:
    if is_rf:
        sequencer.connect_acq("in0")
    else:
        sequencer.connect_acq_I("in0")
        sequencer.connect_acq_Q("in1")
