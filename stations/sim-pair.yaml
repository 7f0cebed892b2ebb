# Two coupled transmons with one feedline. q0 has a flux line, on which a CZ is played. The keys
# that station sim explains are not explained again.
format_version: 1

backend:
  type: labrb_drivers.sequencer.SequencerBackend
  awg: sim_awg
  digitizer: sim_digitizer
  qubits:
    q0:
      drive: {source: sim_source_q0, i: 1, q: 2}
      readout: {source: sim_readout_source, i: 3, q: 4}
      flux: 7
      spectrum_analyzer: sim_analyzer
    q1:
      drive: {source: sim_source_q1, i: 5, q: 6}
      readout: {source: sim_readout_source, i: 3, q: 4}
      spectrum_analyzer: sim_analyzer

instruments:
  sim_awg:
    type: labrb_sim.instruments.awg.SimAWG
    init: {channels: 7}
    parameters:
      sample_rate: {initial_value: 2.4e9}
  sim_source_q0:
    type: labrb_sim.instruments.source.SimSource
  sim_source_q1:
    type: labrb_sim.instruments.source.SimSource
  sim_readout_source:
    type: labrb_sim.instruments.source.SimSource
  sim_digitizer:
    type: labrb_sim.instruments.digitizer.SimDigitizer
  sim_analyzer:
    type: labrb_sim.instruments.analyzer.SimAnalyzer

qubits:
  q0:
    frequency: 5.0134e9
    intermediate_frequency: -120e6
    anharmonicity: -323e6
    pulse_duration: 13.333e-9
    buffer: 3.333e-9
    x90_amplitude: 0.18
    x180_amplitude: 0.36
    y90_amplitude: 0.18
    y180_amplitude: 0.36
    # Read together, the two share the mean of their oscillators.
    readout: {frequency: 6.9993e9, intermediate_frequency: 50e6, amplitude: 0.2, duration: 1.0e-6}
    reset_delay: 250e-6
    # The flux pulse belongs to the higher qubit. The tune-up looks within 10% of this amplitude.
    cz:
      q1: {amplitude: 0.55, duration: 30e-9}
  q1:
    frequency: 4.2170e9
    intermediate_frequency: -120e6
    anharmonicity: -290e6
    pulse_duration: 13.333e-9
    buffer: 3.333e-9
    x90_amplitude: 0.23
    x180_amplitude: 0.46
    y90_amplitude: 0.23
    y180_amplitude: 0.46
    readout: {frequency: 7.0693e9, intermediate_frequency: 120e6, amplitude: 0.2, duration: 1.0e-6}
    reset_delay: 250e-6

# Each frequency and anharmonicity is the one seen with the other qubit in level 0.
simulation:
  type: labrb_sim.instruments.bench.Bench
  q0:
    frequency: 5.0154e9
    anharmonicity: -323e6
    t1: 45e-6
    t2: 53e-6
    thermal_population: 0.01
    drive_gain: 1.0
    rabi_rate: 352e6
    flux: {volts_per_quantum: 1.5}
    couplings: {q1: 11e6}  # The exchange g, in Hz.
    crosstalk: {q1: 0.08}  # The part of q1's Rabi rate that reaches q0.
    drive_mixer: {gain: 1.02, skew: 0.02, leakage_i: 1.0e-3, leakage_q: -0.7e-3}
    readout_mixer: {gain: 0.98, skew: -0.03, leakage_i: 1.0e-3, leakage_q: 1.0e-3}
    resonator: {frequency: 7.0e9, linewidth: 2.0e6, shift: -1.4e6, gain: 0.1, phase: 0.7, noise_density: 1.4e-6}
    cables:
      drive: {source: sim_source_q0, i: 1, q: 2}
      readout: {source: sim_readout_source, i: 3, q: 4}
      flux: 7
      digitizer: sim_digitizer
      spectrum_analyzer: sim_analyzer
  q1:
    frequency: 4.2154e9
    anharmonicity: -300e6
    t1: 60e-6
    t2: 48e-6
    thermal_population: 0.01
    drive_gain: 1.0
    rabi_rate: 330e6
    crosstalk: {q0: 0.12}
    drive_mixer: {gain: 0.97, skew: -0.015, leakage_i: -0.5e-3, leakage_q: 1.2e-3}
    readout_mixer: {gain: 0.98, skew: -0.03, leakage_i: 1.0e-3, leakage_q: 1.0e-3}
    resonator: {frequency: 7.07e9, linewidth: 2.2e6, shift: -1.5e6, gain: 0.1, phase: -1.1, noise_density: 1.4e-6}
    cables:
      drive: {source: sim_source_q1, i: 5, q: 6}
      readout: {source: sim_readout_source, i: 3, q: 4}
      digitizer: sim_digitizer
      spectrum_analyzer: sim_analyzer
