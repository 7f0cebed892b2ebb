# Two coupled transmons behind a simulated Cluster, with one feedline. The values are tuned.
format_version: 1

backend:
  type: labrb_drivers.qblox.backend.QbloxBackend
  cluster: pair_cluster
  qubits:
    q0:
      drive: {slot: 2, module: QCM, outputs: [0, 1], source: source_q0}
      readout: {slot: 4, module: QRM, outputs: [0, 1], source: feedline, time_of_flight: 148e-9}
      flux: {slot: 8, output: 3}
    q1:
      drive: {slot: 2, module: QCM, outputs: [2, 3], source: source_q1}
      readout: {slot: 4, module: QRM, outputs: [0, 1], source: feedline, time_of_flight: 148e-9}

instruments:
  pair_cluster:
    type: labrb_sim.instruments.qblox.cluster.SimCluster
    init:
      modules: {module2: QCM, module4: QRM, module8: QCM}
  source_q0: {type: labrb_sim.instruments.source.SimSource}
  source_q1: {type: labrb_sim.instruments.source.SimSource}
  feedline: {type: labrb_sim.instruments.source.SimSource}

qubits:
  q0:
    frequency: 5.0154e9
    intermediate_frequency: -100e6
    anharmonicity: -323e6
    pulse_duration: 16e-9
    buffer: 4e-9
    x90_amplitude: 0.2025
    x180_amplitude: 0.4055
    y90_amplitude: 0.2025
    y180_amplitude: 0.4055
    drag: 0.48
    mixer: {gain: 0.9804, phase: 0.02, offset_i: -1.98e-3, offset_q: 1.414e-3}
    readout: {frequency: 6.9993e9, intermediate_frequency: 50e6, amplitude: 0.28, duration: 1.0e-6}
    reset_delay: 250e-6
    cz:
      q1: {amplitude: 0.4527, duration: 32.7e-9, phase: -1.994, partner_phase: -0.057}
  q1:
    frequency: 4.2154e9
    intermediate_frequency: -125e6
    anharmonicity: -300e6
    pulse_duration: 20e-9
    buffer: 4e-9
    x90_amplitude: 0.1804
    x180_amplitude: 0.3611
    y90_amplitude: 0.1804
    y180_amplitude: 0.3611
    drag: 0.48
    readout: {frequency: 7.0693e9, intermediate_frequency: 110e6, amplitude: 0.3, duration: 1.2e-6}
    reset_delay: 300e-6

simulation:
  type: labrb_sim.instruments.qblox.bench.QbloxBench
  q0:
    frequency: 5.0154e9
    anharmonicity: -323e6
    t1: 45e-6
    t2: 53e-6
    thermal_population: 0.01
    rabi_rate: 83e6
    flux: {volts_per_quantum: 6.0}
    couplings: {q1: 11e6}
    crosstalk: {q1: 0.08}
    drive_mixer: {gain: 1.02, skew: 0.02, leakage_i: 3.5e-3, leakage_q: -2.5e-3}
    resonator:
      {frequency: 7.0e9, linewidth: 2.0e6, shift: -1.4e6, gain: 0.1, phase: 0.7, noise_density: 1.4e-6}
    cables:
      cluster: pair_cluster
      drive: {slot: 2, outputs: [0, 1], source: source_q0}
      readout: {slot: 4, outputs: [0, 1], source: feedline}
      flux: {slot: 8, output: 3}
      time_of_flight: 148e-9
  q1:
    frequency: 4.2154e9
    anharmonicity: -300e6
    t1: 60e-6
    t2: 48e-6
    thermal_population: 0.01
    rabi_rate: 75e6
    crosstalk: {q0: 0.12}
    resonator:
      {frequency: 7.07e9, linewidth: 2.2e6, shift: -1.5e6, gain: 0.1, phase: -1.1, noise_density: 1.4e-6}
    cables:
      cluster: pair_cluster
      drive: {slot: 2, outputs: [2, 3], source: source_q1}
      readout: {slot: 4, outputs: [0, 1], source: feedline}
      time_of_flight: 148e-9
