"""Gates to the programs of a Qblox Cluster in quantify-scheduler. No instrument is opened."""

import re
import time

import quantify_scheduler
from environments import serve
from quantify_scheduler import BasicTransmonElement, QuantumDevice, Schedule, SerialCompiler
from quantify_scheduler.operations import IdlePulse, Measure, Reset, Rxy

SLOT = 20e-9
TURNS = {  # Degrees: the angle, and the axis.
    "X": (180, 0),
    "Y": (180, 90),
    "X90": (90, 0),
    "Y90": (90, 90),
    "mX90": (-90, 0),
    "mY90": (-90, 90),
}
HARDWARE = {
    "config_type": "quantify_scheduler.backends.qblox_backend.QbloxHardwareCompilationConfig",
    "hardware_description": {
        "cluster": {
            "instrument_type": "Cluster",
            "ref": "internal",
            "modules": {"2": {"instrument_type": "QCM_RF"}, "4": {"instrument_type": "QRM_RF"}},
        }
    },
    "hardware_options": {
        "modulation_frequencies": {
            "q0:mw-q0.01": {"interm_freq": -100e6},
            "q0:res-q0.ro": {"interm_freq": 50e6},
        }
    },
    "connectivity": {
        "graph": [
            ["cluster.module2.complex_output_0", "q0:mw"],
            ["cluster.module4.complex_output_0", "q0:res"],
        ]
    },
}


def schedule_of(sequences, shots):
    schedule = Schedule("rb", repetitions=shots)
    gates = {name: Rxy(*turn, "q0") for name, turn in TURNS.items()} | {"I": IdlePulse(SLOT)}
    for names in sequences:
        schedule.add(Reset("q0"))
        for name in names:
            schedule.add(gates[name])
        schedule.add(Measure("q0"))
    return schedule


def qblox_programs(uploads, shots):
    """Each upload is a list of sequences, and each sequence a list of gates' names."""
    device, qubit = QuantumDevice("device"), BasicTransmonElement("q0")
    device.add_element(qubit)
    device.hardware_config(HARDWARE)
    qubit.clock_freqs.f01(5.0154e9)
    qubit.clock_freqs.readout(7e9)
    qubit.rxy.amp180(0.4)
    qubit.rxy.motzoi(0.05)
    qubit.rxy.duration(SLOT)
    qubit.reset.duration(250e-6)
    qubit.measure.acq_delay(148e-9)
    compiler, config = SerialCompiler("compiler"), device.generate_compilation_config()
    # This spares it a copy of each schedule.
    config.keep_original_schedule = False
    compiler.compile(schedule_of(uploads[0][:2], shots), config)
    schedules = [schedule_of(upload, shots) for upload in uploads]
    start, plays = time.process_time(), 0
    compiled = [compiler.compile(schedule, config) for schedule in schedules]
    seconds = time.process_time() - start
    for own in compiled:
        drive = own.compiled_instructions["cluster"]["cluster_module2"]["sequencers"]["seq0"]
        plays += len(re.findall(r"^\s*play\b", drive.sequence["program"], re.MULTILINE))
    name = f"quantify-scheduler {quantify_scheduler.__version__}"
    return {"name": name, "seconds": seconds, "plays": plays}


serve(qblox_programs)
