"""What the backend does with the AWG and with a source."""

import time
from collections.abc import Collection, Sequence
from math import isclose
from typing import Any

from labrb.errors import RigError
from labrb_drivers.tektronix.link import Link
from labrb_drivers.tektronix.program import Capacity
from labrb_drivers.tektronix.records import REFERENCE_VPP
from labrb_drivers.tektronix.seqx import MAIN
from labrb_drivers.tektronix.wiring import CHANNELS

FILE = f"{MAIN}.seqx"
SLOWEST_UPLOAD = 1e6  # Bytes a second, to send a file and to load it.
POLL = 0.01
MARKER_VOLTS = 1.25
BITS, BITS_WITH_TWO_MARKERS = 16, 14
CAPACITY_QUERIES = {
    "granularity": "WLISt:WAVeform:GRANularity?",
    "shortest": "WLISt:WAVeform:LMINimum?",
    "samples": "WLISt:WAVeform:LMAXimum?",
    "steps": "SLISt:SEQuence:STEP:MAX?",
    "repeats": "SLISt:SEQuence:STEP:RCOunt:MAX?",
    "tracks": "SLISt:SEQuence:TRACk:MAX?",
}


class Generator(Link):
    """The AWG5208."""

    SETTINGS = ("clock_source", *(f"ch{channel}.awg_amplitude" for channel in CHANNELS))

    def __init__(self, instrument: Any, timeout: float, flux_lines: Collection[int]) -> None:
        super().__init__(instrument, timeout)
        self._flux_lines = flux_lines
        self._set_up_for: Sequence[int] = ()
        self._started = False

    def capacity(self) -> Capacity:
        with self.talking("asking for its limits"):
            ask = self.instrument.ask
            return Capacity(**{key: int(float(ask(q))) for key, q in CAPACITY_QUERIES.items()})

    def sample_rate(self) -> float:
        with self.talking("asking for its sample rate"):
            return float(self.instrument.sample_rate.cache.get())

    def load(self, file: bytes, channels: Sequence[int], sample_rate: float) -> None:
        """Leaves the file waiting for `start`. The last of `channels` is the reference."""
        awg, patience = self.instrument, len(file) / SLOWEST_UPLOAD
        self._started = False
        if channels != self._set_up_for:
            self._set_up(channels)
        with self.checked("clearing its memory"):
            awg.stop()
            awg.clearSequenceList()
            awg.clearWaveformList()
            rate = awg.sample_rate()
        if not isclose(rate, sample_rate, rel_tol=1e-10):
            raise RigError(
                f"{self.name} runs at {rate:.11g} samples a second, and the pulses were made for "
                f"{sample_rate:.11g}. Set its sample_rate in the station, and run again."
            )
        with self.checked("receiving the sequence", patience):
            self.send_block(lambda: awg.sendSEQXFile(file, FILE))
        with self.checked("loading the sequence", patience):
            awg.loadSEQXFile(FILE)
        with self.checked("starting", patience):
            for track, channel in enumerate(channels, 1):
                awg.submodules[f"ch{channel}"].setSequenceTrack(MAIN, track)
            for channel in CHANNELS:
                awg.submodules[f"ch{channel}"].state(int(channel in channels))
            awg.play(wait_for_running=False)  # Its own wait never times out.
        self._expect("Waiting for trigger")

    def start(self) -> None:
        with self.checked("being triggered"):
            self.instrument.force_triggerA()
        self._expect("Running")
        self._started = True

    def confirm(self) -> None:
        """That, if it was started, it still runs and has had no error."""
        if self._started:
            self._expect("Running")

    def _expect(self, wanted: str) -> None:
        deadline = time.monotonic() + self.timeout
        with self.checked("playing"):
            while (state := self.instrument.run_state()) != wanted and time.monotonic() < deadline:
                time.sleep(POLL)
        if state != wanted:
            raise RigError(
                f"{self.name} is in the state '{state}', and not '{wanted}', after "
                f"{self.timeout:g} s. Look at its screen, and leave its trigger inputs unconnected."
            )

    def switch_off(self) -> None:
        self._set_up_for = ()
        outputs = [self.instrument.submodules[f"ch{channel}"] for channel in CHANNELS]
        for output in outputs:
            output.state(0)
        self.instrument.stop()
        if still_on := [output.short_name for output in outputs if output.state()]:
            raise RigError(f"{self.name} left {', '.join(still_on)} on.")

    def _break(self) -> None:
        super()._break()
        self._set_up_for = ()

    def _set_up(self, channels: Sequence[int]) -> None:
        awg = self.instrument
        *others, reference = (awg.submodules[f"ch{channel}"] for channel in channels)
        self.require_no_error()
        self.require_no_restart()
        with self.checked("setting its channels up"):
            awg.stop()
            awg.mode("AWG")
            awg.all_output_off(False)
            for output in others:
                output.resolution(BITS)
            for channel in self._flux_lines:
                awg.submodules[f"ch{channel}"].offset(0)
            reference.resolution(BITS_WITH_TWO_MARKERS)
            reference.awg_amplitude(REFERENCE_VPP)
            reference.offset(0)
            for marker in ("marker1", "marker2"):
                reference.parameters[f"{marker}_low"](0)
                reference.parameters[f"{marker}_high"](MARKER_VOLTS)
                reference.parameters[f"{marker}_waitvalue"]("LOW")
        self._set_up_for = channels


class Source(Link):
    """An SGS100A, as the local oscillator of a mixer."""

    SETTINGS = ("power", "ref_osc_source", "IQ_state", "pulsemod_state")

    def tune(self, frequency: float) -> None:
        self.require_no_error()
        self.require_no_restart()
        with self.checked("tuning"):
            self.instrument.frequency(frequency)
            self.instrument.status(True)

    def confirm(self) -> None:
        """That it is still on, and has had no error such as a lost reference."""
        with self.checked("playing"):
            is_on = self.instrument.status()
        if not is_on:
            raise RigError(f"{self.name} went off while playing. See who else is connected to it.")

    def switch_off(self) -> None:
        self.instrument.status(False)
        if self.instrument.status():
            raise RigError(f"{self.name} left its output on.")
