# A simulated transmon behind an AWG, two microwave sources and a digitizer. All values are in SI
# units. A station file names Python classes to load, so it is as trusted as code.
format_version: 1

# The driver, and how it believes the rig to be cabled.
backend:
  type: labrb_drivers.sequencer.SequencerBackend
  awg: sim_awg
  digitizer: sim_digitizer
  qubits:
    q0:
      drive: {source: sim_drive_source, i: 1, q: 2}
      readout: {source: sim_readout_source, i: 3, q: 4}
      # Without these two, the tune-up skips the mixer and the rectification of pulses.
      spectrum_analyzer: sim_analyzer
      pickup: sim_scope

# QCoDeS's own station format.
instruments:
  sim_awg:
    type: labrb_sim.instruments.awg.SimAWG
    parameters:
      sample_rate: {initial_value: 2.4e9}
  sim_drive_source:
    type: labrb_sim.instruments.source.SimSource
  sim_readout_source:
    type: labrb_sim.instruments.source.SimSource
  sim_digitizer:
    type: labrb_sim.instruments.digitizer.SimDigitizer
  sim_analyzer:
    type: labrb_sim.instruments.analyzer.SimAnalyzer
  sim_scope:
    type: labrb_sim.instruments.scope.SimScope

# Starting values, used until `labrb calibrate` has stored better ones. These are 2 MHz low,
# 10% weak and without DRAG. Amplitudes are fractions of the AWG's full scale.
qubits:
  q0:
    frequency: 5.0134e9
    # Negative puts the oscillator above the qubit, and the mixer's image far from the 1-2 transition.
    intermediate_frequency: -120e6
    anharmonicity: -323e6
    pulse_duration: 13.333e-9
    buffer: 3.333e-9
    x90_amplitude: 0.18
    x180_amplitude: 0.36
    y90_amplitude: 0.18
    y180_amplitude: 0.36
    drag: 0.0
    mixer: {gain: 1.0, phase: 0.0, offset_i: 0.0, offset_q: 0.0}
    readout:
      frequency: 6.9993e9
      intermediate_frequency: 50e6
      amplitude: 0.2
      duration: 1.0e-6
    reset_delay: 250e-6

# The true device, which only the simulator reads. The qubit is that of Sheldon et al. (2016).
simulation:
  type: labrb_sim.instruments.bench.Bench
  q0:
    frequency: 5.0154e9
    anharmonicity: -323e6
    t1: 45e-6
    t2: 53e-6
    thermal_population: 0.01
    drive_gain: 1.0
    rabi_rate: 352e6  # Hz per volt.
    drive_dephasing: 0.0  # Its rate over the Rabi rate in rad/s. 5e-4 costs 3e-4 a pulse.
    drift: {frequency: 0.0, drive_gain: 0.0}  # Per second of playing.
    flicker: {rms: 0.0, slowest: 1.0, fastest: 1.0e6}  # 1/f noise on the frequency, in Hz.
    line:
      saturation: null  # Volts at which the amplifier's gain is 3 dB down.
      bandwidth: null  # Hz, about the qubit's frequency.
      reflection: 0.0
      reflection_delay: 5e-9
      reflection_phase: 0.0
    drive_mixer: {gain: 1.02, skew: 0.02, leakage_i: 1.0e-3, leakage_q: -0.7e-3}
    readout_mixer: {gain: 0.98, skew: -0.03, leakage_i: 1.0e-3, leakage_q: 1.0e-3}
    resonator:
      frequency: 7.0e9
      linewidth: 2.0e6
      shift: -1.4e6
      gain: 0.1
      phase: 0.7
      noise_density: 1.4e-6  # V/sqrt(Hz)
    cables:
      drive: {source: sim_drive_source, i: 1, q: 2}
      readout: {source: sim_readout_source, i: 3, q: 4}
      digitizer: sim_digitizer
      spectrum_analyzer: sim_analyzer
      pickup: sim_scope
