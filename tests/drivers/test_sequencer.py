import numpy as np
import pytest

import labrb
from labrb.testing import BackendSuite, PairSuite
from labrb_drivers.sequencer import SequencerBackend
from reference import TUNED, TUNED_PAIR


class TestSim(BackendSuite):
    station = "sim"
    overrides = TUNED


class TestSimPair(PairSuite):
    station = "sim-pair"
    overrides = TUNED_PAIR


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"backend.qubits.q0.flux": None}, "needs the flux line of q0"),
        ({"backend.qubits.q0.flux": 5}, r"AWG channels \[1, 2, 3, 4, 5, 5, 6\]"),
        ({"backend.qubits.q0.flux": 2}, "needs a channel of its own"),
        ({"backend.qubits.q1.drive.source": "sim_source_q0"}, "a source for each mixer"),
        ({"qubits.q0.cz": None}, "no CZ between q0 and q1"),
        ({"qubits.q1.readout.frequency": 7.0e9}, "too close to tell apart"),
        ({"qubits.q1.readout.amplitude": 0.9}, "'readout [IQ]' of q0 and q1 would peak at 1"),
    ],
)
def test_a_pair_that_cannot_play_is_refused(change, message):
    with pytest.raises(labrb.InputError, match=message):
        labrb.run("cz-phases", station="sim-pair", overrides=change)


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
