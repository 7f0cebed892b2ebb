import numpy as np
import pytest

import labrb
from labrb.testing import BackendSuite
from labrb_drivers.sequencer import SequencerBackend
from reference import TUNED


class TestSim(BackendSuite):
    station = "sim"
    overrides = TUNED


def swap_i_and_q(monkeypatch):
    routed = SequencerBackend._routed
    monkeypatch.setattr(
        SequencerBackend,
        "_routed",
        lambda s, q, waves: routed(s, q, [w[[1, 0, 2, 3]] for w in waves]),
    )


def take_the_other_sideband(monkeypatch):
    play = SequencerBackend.play

    def wrong(backend, program, shots):
        source, tone = backend.sources["sim_drive_source"], program.schedule.drive
        source.frequency.get = lambda: tone.local_oscillator + 2 * tone.intermediate_frequency
        return play(backend, program, shots)

    monkeypatch.setattr(SequencerBackend, "play", wrong)


@pytest.mark.parametrize("fault", [swap_i_and_q, take_the_other_sideband])
def test_a_fault_in_the_driver_shows_as_a_bad_qubit(tuned, monkeypatch, fault):
    assert labrb.run("readout", seed=1).estimates["assignment_fidelity"].value > 0.95
    fault(monkeypatch)
    assert (labrb.run("readout", seed=1).estimates["assignment_fidelity"].value or 0.5) < 0.6


def test_a_sweep_of_the_mixer_needs_its_analyzer():
    with pytest.raises(labrb.InputError, match="needs a spectrum analyzer on q0"):
        labrb.run("mixer", overrides={"backend.qubits.q0.spectrum_analyzer": None})


def test_the_analyzer_sees_the_carrier_that_the_mixer_leaks():
    run = labrb.load(labrb.run("mixer", seed=1).run)
    volts = (run.offset_i / 2 + 1e-3) + 1.02j * np.exp(0.02j) * (run.offset_q / 2 - 0.7e-3)
    assert run.iq[:, 0, 0, 0].values == pytest.approx(0.1 * abs(volts.values), rel=0.05, abs=1e-5)
