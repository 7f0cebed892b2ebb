# A simulated transmon behind a Qblox Cluster. The vendor's assembler checks each program,
# q1simulator executes it, and the qubit receives the samples. Install labrb[sim-qblox].
format_version: 1

backend:
  type: labrb_drivers.qblox.backend.QbloxBackend
  cluster: sim_cluster
  qubits:
    q0:
      drive: {slot: 2, module: QCM, outputs: [0, 1], source: sim_drive_source}
      readout:
        {slot: 4, module: QRM, outputs: [0, 1], source: sim_readout_source, time_of_flight: 148e-9}
      spectrum_analyzer: sim_analyzer
      pickup: {slot: 6, time_of_flight: 148e-9}

instruments:
  sim_cluster:
    type: labrb_sim.instruments.qblox.cluster.SimCluster
    init:
      modules: {module2: QCM, module4: QRM, module6: QRM}
    parameters:
      # With false, one shot of each sequence is executed and the others are sampled from it.
      every_shot: {initial_value: false}
  sim_drive_source:
    type: labrb_sim.instruments.source.SimSource
  sim_readout_source:
    type: labrb_sim.instruments.source.SimSource
  sim_analyzer:
    type: labrb_sim.instruments.analyzer.SimAnalyzer

# Starting values: 2 MHz low, 10% weak, and with neither DRAG nor a mixer correction.
qubits:
  q0:
    frequency: 5.0134e9
    # Whole periods of it in a pulse and its buffer make the simulation fast.
    intermediate_frequency: -100e6
    anharmonicity: -323e6
    pulse_duration: 16e-9
    buffer: 4e-9
    x90_amplitude: 0.18
    x180_amplitude: 0.36
    y90_amplitude: 0.18
    y180_amplitude: 0.36
    drag: 0.0
    mixer: {gain: 1.0, phase: 0.0, offset_i: 0.0, offset_q: 0.0}
    readout: {frequency: 6.9993e9, intermediate_frequency: 50e6, amplitude: 0.28, duration: 1.0e-6}
    reset_delay: 250e-6

# The true device, which only the simulator reads. Station `sim` explains the keys.
simulation:
  type: labrb_sim.instruments.qblox.bench.QbloxBench
  q0:
    frequency: 5.0154e9
    anharmonicity: -323e6
    t1: 45e-6
    t2: 53e-6
    thermal_population: 0.01
    drive_gain: 1.0
    rabi_rate: 83e6  # Hz per volt. A QCM modulates up to 1.77 V.
    drive_dephasing: 0.0
    drift: {frequency: 0.0, drive_gain: 0.0}
    flicker: {rms: 0.0, slowest: 1.0, fastest: 1.0e6}
    line:
      {saturation: null, bandwidth: null, reflection: 0.0, reflection_delay: 5e-9, reflection_phase: 0.0}
    drive_mixer: {gain: 1.02, skew: 0.02, leakage_i: 3.5e-3, leakage_q: -2.5e-3}
    readout_mixer: {gain: 0.98, skew: -0.03, leakage_i: 1.0e-3, leakage_q: 1.0e-3}
    resonator:
      {frequency: 7.0e9, linewidth: 2.0e6, shift: -1.4e6, gain: 0.1, phase: 0.7, noise_density: 1.4e-6}
    cables:
      cluster: sim_cluster
      drive: {slot: 2, outputs: [0, 1], source: sim_drive_source}
      readout: {slot: 4, outputs: [0, 1], source: sim_readout_source}
      time_of_flight: 148e-9
      spectrum_analyzer: sim_analyzer
      pickup: 6
