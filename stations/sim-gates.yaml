# Qubits that take gates and noise channels, with no pulses and nothing to calibrate.
format_version: 1

backend:
  type: labrb_sim.gates.backend.GateBackend
  processor: sim_processor

instruments:
  sim_processor:
    type: labrb_sim.gates.backend.GateProcessor

# A run may also name q1 to q255. Each is a copy of q0, which --set can then change.
spare_qubits: 255

# Only the times are used: they say how long T1, T2 and 1/f noise act.
qubits:
  q0:
    frequency: 5.0e9
    intermediate_frequency: 0.0
    anharmonicity: -300e6
    pulse_duration: 13.333e-9
    buffer: 3.333e-9
    x90_amplitude: 0.25
    x180_amplitude: 0.5
    y90_amplitude: 0.25
    y180_amplitude: 0.5
    x12_amplitude: 0.1  # null gives two-state readout.
    readout: {frequency: 7.0e9, intermediate_frequency: 0.0, amplitude: 0.2, duration: 1.0e-6}
    reset_delay: 250e-6

# docs/gate-level.md lists every kind of noise. Sizes are average errors unless it says otherwise.
simulation:
  type: labrb_sim.gates.backend.GateBench
  q0:
    seed: 0  # Of the random maps.
    clifford: {depolarizing: 1.0e-3}  # Before each Clifford.
    gate: {depolarizing: 5.0e-4}  # Before each interleaved gate.
    pulse: {depolarizing: 0.0}  # Before each pulse of either.
    t1: null
    t2: null
    drive_gain: 1.0
    flicker: {rms: 0.0}  # 1/f noise, in Hz.
    readout: {zero_as_one: 0.01, one_as_zero: 0.02, one_as_two: 0.02, two_as_one: 0.05}
    crosstalk: {depolarizing: 0.0}  # With each pulse that another qubit plays.
  joint:  # On all the qubits of a Clifford, an interleaved gate or a CZ, beside their own noise.
    clifford: {depolarizing: 0.0}
    gate: {depolarizing: 0.0}
    cz: {depolarizing: 5.0e-3, phase: 0.0, duration: 40e-9}
