"""The benchmarks behind `rtmsphs bench`. Each is one module with a function `run(settings: Settings) -> Table`."""

import importlib

from .frame import Settings, Table, Unavailable

# The benchmark "some-name" is the module `some_name` of its subject's folder.
SUBJECTS = {
    "learning": "accuracy calibration potentials mechanisms friction faults verdict spikes change rest holding "
    "holding-hour chain",
    "recorded": "recordings real-mechanisms learning-curves identify servos",
    "arms": "arm real-arms arm-speed",
    "control": "closed-loop energy-cap swing-up solvers slow-actuator lost-loops",
    "planning": "mechanism-swing-up real-time control-suites backlash dm-control hand planner-cost planner-peer "
    "planner-oscillators",
    "disturbances": "events pushes payload dead-band guard",
    "export": "equations firmware",
    "speed": "speed kernel control-step mechanism-speed paced steady soak states retunes startup compile exact "
    "long-log identify-time",
}
MODULES = {name: f".{folder}.{name.replace('-', '_')}" for folder, names in SUBJECTS.items() for name in names.split()}
# These take minutes whatever the machine, or need tools of their own, and run only on request.
LONG = ["compile", "control-suites", "holding-hour", "paced", "real-time", "soak", "firmware", "guard"]
BENCHMARKS = [name for name in MODULES if name not in LONG]


def run(name: str, settings: Settings) -> Table:
    """One benchmark's table. If it lacks a package or its data, the table is empty and says how to get them."""
    try:
        return importlib.import_module(MODULES[name], __name__).run(settings)
    except (ImportError, Unavailable) as missing:
        return Table(name, [], [], [f"Not run. {missing}"])
