"""Overrides of station `sim-qblox`."""

VOLTS = 2.5 / 2**0.5  # The largest amplitude that a QCM modulates.


def tuned(volts=VOLTS):
    mixer = {
        "gain": 1 / 1.02,
        "phase": 0.02,
        "offset_i": -3.5e-3 / volts,
        "offset_q": 2.5e-3 / volts,
    }
    return {
        "qubits.q0.frequency": 5.0154e9,
        "qubits.q0.drag": 0.48,
        "qubits.q0.mixer": mixer,
        **{f"qubits.q0.{axis}90_amplitude": 0.2025 for axis in "xy"},
        **{f"qubits.q0.{axis}180_amplitude": 0.4055 for axis in "xy"},
    }


TUNED = tuned()
RF = {
    **tuned(VOLTS / 5),
    "simulation.q0.rabi_rate": 5 * 83e6,
    "instruments.sim_cluster.init.modules": {"module2": "QCM-RF", "module4": "QRM-RF"},
    "backend.qubits.q0.drive": {"module": "QCM-RF", "outputs": [1], "source": None},
    "backend.qubits.q0.readout": {"module": "QRM-RF", "outputs": [0], "source": None},
    "simulation.q0.cables.drive": {"outputs": [1], "source": None},
    "simulation.q0.cables.readout": {"outputs": [0], "source": None},
}
