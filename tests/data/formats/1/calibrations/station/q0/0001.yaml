format_version: 1
created: '2026-12-21T13:42:22+00:00'
runs:
- 20261221-134219-rabi-3c962b.zarr
- 20261221-134220-t1-800757.zarr
- 20261221-134220-ramsey-aa83d7.zarr
- 20261221-134220-ramsey-35993d.zarr
- 20261221-134221-drag-9542b0.zarr
- 20261221-134221-drag-d67ef1.zarr
- 20261221-134221-echo-0d5aef.zarr
- 20261221-134221-amplitude-03e783.zarr
- 20261221-134221-amplitude-17feee.zarr
- 20261221-134222-amplitude-60e426.zarr
- 20261221-134222-amplitude-6c7dd7.zarr
- 20261221-134222-amplitude-68c229.zarr
- 20261221-134222-amplitude-e68e92.zarr
steps:
- amplitude X
- amplitude X90
- amplitude Y
- amplitude Y90
- drag
- echo
- rabi
- ramsey
- t1
values:
  frequency: 5015401103.347498
  intermediate_frequency: -120000000.0
  anharmonicity: -323000000.0
  pulse_duration: 1.3333e-08
  buffer: 3.333e-09
  x90_amplitude: 0.19806302032950257
  x180_amplitude: 0.39710758466452317
  y90_amplitude: 0.19804670415069836
  y180_amplitude: 0.3969935194167635
  drag: 0.47041468176503887
  leakage_drag: 0.0
  mixer:
    gain: 1.0
    phase: 0.0
    offset_i: 0.0
    offset_q: 0.0
  readout:
    frequency: 6999300000.0
    intermediate_frequency: 50000000.0
    amplitude: 0.2
    duration: 1e-06
    mixer:
      gain: 1.0
      phase: 0.0
      offset_i: 0.0
      offset_q: 0.0
  reset_delay: 0.00025
  t1: 4.493667515278036e-05
  t2: 4.6003918971070166e-05
  t1_uncertainty: 1.5613660872969896e-06
  t2_uncertainty: 4.637843434066024e-06
station:
  file:
    frequency: 5013400000.0
    intermediate_frequency: -120000000.0
    anharmonicity: -323000000.0
    pulse_duration: 1.3333e-08
    buffer: 3.333e-09
    x90_amplitude: 0.18
    x180_amplitude: 0.36
    y90_amplitude: 0.18
    y180_amplitude: 0.36
    drag: 0.0
    mixer.gain: 1.0
    mixer.phase: 0.0
    mixer.offset_i: 0.0
    mixer.offset_q: 0.0
    readout.frequency: 6999300000.0
    readout.intermediate_frequency: 50000000.0
    readout.amplitude: 0.2
    readout.duration: 1e-06
    reset_delay: 0.00025
  overrides: {}
