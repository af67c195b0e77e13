"""`rtmsphs replay` for an arm."""

from dataclasses import dataclass
from pathlib import Path

import rtmsphs as rt
from rtmsphs._arms.estimator import ArmEstimator
from rtmsphs._display.text import plain
from rtmsphs._display.torques import draw_torques
from rtmsphs.logs._arm.read import read
from rtmsphs.logs._arm.replay import Replay, replay

from ._log_options import Options, numbers_of

_OF_OTHERS = "structure", "angle", "friction", "inertia"


@dataclass(frozen=True)
class ArmOptions:
    """Those that only an arm has, as they were typed."""

    urdf: Path | None
    joints: str | None
    gravity: str | None
    topic: str | None
    cutoff: float | None


def replay_arm(options: Options, arm: ArmOptions) -> None:
    """Learn the logs, and report."""
    figure, estimator = options.checked_figure("replay", arm.urdf), _estimator(options, arm)
    logs = [read(file, estimator.structure, options.reading, arm.topic) for file in options.files]
    test = (options.test, read(options.test, estimator.structure, options.reading, arm.topic)) if options.test else None
    found = replay(estimator, logs, test, arm.cutoff)
    if options.save:
        estimator.save(options.save)
    figure = figure if found.compared else None
    if figure:
        _draw(found, figure)
    options.tell(data := found.report(), found.summary(data), figure)


def _estimator(options: Options, arm: ArmOptions) -> ArmEstimator:
    choices = options.choices
    for name, value in [*((name, getattr(choices, name)) for name in _OF_OTHERS), ("horizon", options.horizon)]:
        if value is not None:
            raise ValueError(f"--{name} does nothing for an arm, whose form its URDF gives. Leave it out.")
    if arm.urdf is None and (arm.joints or arm.gravity):
        raise ValueError("--joints and --gravity describe the --urdf. A saved model has its own, so leave them out.")
    joints = arm.joints and [name.strip() for name in arm.joints.split(",")]
    gravity = {"gravity": numbers_of("--gravity", arm.gravity)} if arm.gravity else {}
    structure = arm.urdf and rt.Structure.from_urdf(arm.urdf, joints or None, **gravity)  # type: ignore[arg-type]
    names = "inputs", "forgetting", "noise", "input_delay", "input_lag", "input_dead_band"
    given = {name: value for name in names if (value := getattr(choices, name)) is not None}
    if choices.resume and given:
        raise ValueError(f"A model goes on with its own options. Leave out --{next(iter(given)).replace('_', '-')}.")
    if choices.resume:
        estimator = rt.load(choices.resume, structure)
    else:
        assert structure is not None
        estimator = rt.Estimator(structure, **{"inputs": "sampled"} | given)
    assert isinstance(estimator, ArmEstimator)
    return estimator


def _draw(found: Replay, path: Path) -> None:
    from matplotlib.figure import Figure

    assert found.compared is not None
    joints, (motion, mean, std, _) = found.estimator.structure.joints, found.compared
    figure = Figure(figsize=(12, 2.2 + 0.95 * max(len(joints), 3)), layout="constrained")
    figure.suptitle(plain(f"Torques on {found.test}"), parse_math=False)
    draw_torques(figure, joints, motion.t, motion.u, mean, std, f"measured, filtered at {found.cutoff:.3g} Hz")
    figure.savefig(path, dpi=110)
