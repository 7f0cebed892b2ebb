"""RB in Qiskit Experiments, without the plot and the errors per gate that it would also make."""

import time
from collections import Counter

import qiskit_experiments
from environments import serve
from qiskit.quantum_info import Clifford
from qiskit_experiments.library import StandardRB

NAME = f"Qiskit Experiments {qiskit_experiments.__version__}"
WARM_UP = [1, 8, 64, 128]


def experiment(qubits, lengths, sequences, backend=None):
    made = StandardRB(range(qubits), lengths, backend, sequences, seed=1, full_sampling=True)
    made.set_transpile_options(basis_gates=["rz", "sx", "x", "cz"][: 2 + qubits])
    made.analysis.set_options(plot=False, gate_error_ratio=None)
    return made


def native_gates(qubits, lengths, sequences):
    # `run` calls this, which is much faster than `transpile` on the public `circuits`. It caches
    # the gates of each Clifford that it meets, so a warm-up must meet them all.
    start = time.process_time()
    experiment(qubits, lengths if qubits == 2 else WARM_UP, sequences)._transpiled_circuits()
    warm_up, start = time.process_time() - start, time.process_time()
    circuits = experiment(qubits, lengths, sequences)._transpiled_circuits()
    seconds = time.process_time() - start
    gates = sum((Counter(circuit.count_ops()) for circuit in circuits), Counter())
    played = [
        Clifford(c.remove_final_measurements(inplace=False)) for c in circuits[: len(lengths)]
    ]
    return {
        "name": NAME,
        "seconds": seconds,
        "warm_up": warm_up,
        "cliffords": gates["barrier"] - len(circuits),  # A barrier follows each, and the inverse.
        "gates": gates,
        "inverted": all(total == Clifford.from_label("I" * qubits) for total in played),
    }


def whole_experiment(lengths, sequences, shots, error_per_clifford, warm):
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    # Of its 24 Cliffords, 16 have one sx, 4 have one x, and 4 are virtual.
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(
        depolarizing_error(2 * error_per_clifford * 24 / 20, 1), ["sx", "x"]
    )
    backend = AerSimulator(method="density_matrix", noise_model=noise, seed_simulator=1)

    def run(lengths, sequences):
        data = experiment(1, lengths, sequences, backend).run(shots=shots).block_for_results()
        return data.analysis_results("EPC", dataframe=True).iloc[0].value

    if warm:
        run(WARM_UP, 3)
    start = time.process_time()
    error = run(lengths, sequences)
    return {"name": f"{NAME} with Aer", "seconds": time.process_time() - start, "error": error.n}


serve(native_gates, whole_experiment)
