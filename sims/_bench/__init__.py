"""The benchmarks behind `rtmsphs bench`. Each is one module with a function `run(settings: Settings) -> Table`."""

import importlib

from ._frame import Settings, Table, Unavailable

# The benchmark "some-name" is the module `_some_name`.
BENCHMARKS = [
    "accuracy",
    "calibration",
    "potentials",
    "recordings",
    "mechanisms",
    "real-mechanisms",
    "arm",
    "real-arms",
    "learning-curves",
    "identify",
    "servos",
    "friction",
    "faults",
    "verdict",
    "spikes",
    "change",
    "rest",
    "holding",
    "chain",
    "equations",
    "closed-loop",
    "energy-cap",
    "swing-up",
    "solvers",
    "slow-actuator",
    "lost-loops",
    "mechanism-swing-up",
    "events",
    "pushes",
    "payload",
    "dead-band",
    "backlash",
    "dm-control",
    "hand",
    "planner-cost",
    "planner-peer",
    "planner-oscillators",
    "speed",
    "kernel",
    "control-step",
    "mechanism-speed",
    "arm-speed",
    "steady",
    "states",
    "retunes",
    "startup",
    "exact",
    "long-log",
    "identify-time",
]
# These take minutes whatever the machine, or need tools of their own, and run only on request.
LONG = ["compile", "control-suites", "holding-hour", "paced", "real-time", "soak", "firmware", "guard"]


def run(name: str, settings: Settings) -> Table:
    """One benchmark's table. If it lacks a package or its data, the table is empty and says how to get them."""
    try:
        return importlib.import_module(f"._{name.replace('-', '_')}", __name__).run(settings)
    except (ImportError, Unavailable) as missing:
        return Table(name, [], [], [f"Not run. {missing}"])
