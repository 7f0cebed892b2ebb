# A simulated transmon behind a Tektronix AWG5208, two R&S SGS100A and an AlazarTech ATS9360.
# The drivers are the real ones. The simulator starts a server on loopback for each SCPI instrument
# and supplies the addresses. All values are in SI units.
format_version: 1

backend:
  type: labrb_drivers.tektronix.TektronixBackend
  awg: tek_awg
  digitizer: tek_digitizer
  reference: 5
  readout_delay: 20e-9
  qubits:
    q0:
      drive: {source: tek_drive_source, i: 1, q: 2}
      readout: {source: tek_readout_source, i: 3, q: 4}
      spectrum_analyzer: tek_analyzer
      pickup: tek_scope

instruments:
  tek_awg:
    type: qcodes.instrument_drivers.tektronix.TektronixAWG5208
    parameters:
      sample_rate: {initial_value: 2.4e9}
      ch1.awg_amplitude: {initial_value: 1.0}
      ch2.awg_amplitude: {initial_value: 1.0}
      ch3.awg_amplitude: {initial_value: 1.0}
      ch4.awg_amplitude: {initial_value: 1.0}
  tek_drive_source:
    type: qcodes.instrument_drivers.rohde_schwarz.RohdeSchwarzSGS100A
    parameters:
      power: {initial_value: 13}
  tek_readout_source:
    type: qcodes.instrument_drivers.rohde_schwarz.RohdeSchwarzSGS100A
    parameters:
      power: {initial_value: 13}
  tek_digitizer:
    type: qcodes.instrument_drivers.AlazarTech.AlazarTechATS9360
    parameters:
      clock_source: {initial_value: EXTERNAL_CLOCK_10MHz_REF}
      external_sample_rate: {initial_value: 500000000}
  tek_analyzer:
    type: labrb_sim.instruments.analyzer.SimAnalyzer
  tek_scope:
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
  type: labrb_sim.instruments.tektronix.bench.TektronixBench
  rack:
    reference: 5
    readout_delay: 20e-9
    awg_limits: {steps: 16383, shortest_waveform: 2400, granularity: 1}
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
      drive: {source: tek_drive_source, i: 1, q: 2}
      readout: {source: tek_readout_source, i: 3, q: 4}
      digitizer: tek_digitizer
      spectrum_analyzer: tek_analyzer
      pickup: tek_scope
