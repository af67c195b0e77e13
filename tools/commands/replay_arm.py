"""`rtmsphs replay` for an arm."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import rtmsphs as rt
from rtmsphs._display.text import plain
from rtmsphs._display.torques import draw_torques
from rtmsphs._saving import archive, writing
from rtmsphs._saving.description import describe, difference
from rtmsphs._saving.figures import save_figure
from rtmsphs.logs._arm.bags import is_bag
from rtmsphs.logs._arm.read import read
from rtmsphs.logs._arm.replay import Replay, replay
from rtmsphs.logs._saved import RESUMED_AFTER, structure_kind, timing_labels

from .log_options import Options, numbers_of
from .outputs import saved_first

_OF_OTHERS = "structure", "angles", "friction", "inertia", "input_delay", "input_lag", "input_dead_band"
_RESUME_OR_URDF = "Leave out --urdf to go on with that model, or --resume to start anew."


@dataclass(frozen=True)
class ArmOptions:
    """Those that only an arm has, as they were typed."""

    urdf: Path | None
    joints: str | None
    gravity: str | None
    topic: str | None
    cutoff: float | None
    degrees: bool | None


def replay_arm(options: Options, arm: ArmOptions) -> None:
    """Learn the logs, and report."""
    figure, estimator = options.checked_figure("replay"), _estimator(options, arm)
    files = [*options.files, options.test] if options.test else options.files
    only_bags = all(file != "-" and is_bag(Path(file)) for file in files)
    reading = options.reading if only_bags else options.resumed_reading()  # A bag has no rows to shift.
    logs = read(files, estimator.structure, reading, arm.topic, bool(arm.degrees))
    if reading != options.reading:
        logs[0] = replace(logs[0], notes=(*logs[0].notes, RESUMED_AFTER))
    test = (options.test, logs.pop()) if options.test else None
    found = replay(estimator, logs, test, arm.cutoff)
    with saved_first(
        options.save, partial(writing.save, estimator, labels=timing_labels(reading.input_after))
    ) as saved:
        figure = figure if found.compared else None
        if figure:
            _draw(found, figure)
        replace(options, save=saved).tell(data := found.report(), found.summary(data), figure)


def _estimator(options: Options, arm: ArmOptions) -> rt.Estimator:
    choices = options.choices
    others = {name: getattr(choices, name) for name in _OF_OTHERS} | {"horizon": options.horizon}
    if unusable := [name.replace("_", "-") for name, value in others.items() if value is not None]:
        raise ValueError(f"--{unusable[0]} does not apply to a robot arm. Leave it out.")
    structure = _structure(arm)
    given = {name: value for name in ("inputs", "forgetting", "noise") if (value := getattr(choices, name)) is not None}
    if choices.resume and given:
        raise ValueError(f"A model goes on with its own options. Leave out --{next(iter(given))}.")
    if choices.resume:
        return _resumed(choices.resume, structure)
    assert structure is not None
    given.setdefault("inputs", "sampled")
    estimator = rt.Estimator(structure, **given)
    return estimator


def _structure(arm: ArmOptions) -> rt.Structure | None:
    if arm.urdf is None:
        if arm.joints or arm.gravity:
            raise ValueError("--joints and --gravity describe the --urdf. A saved model has its own: leave them out.")
        return None
    joints = [name.strip() for name in arm.joints.split(",")] if arm.joints else None
    if arm.gravity is None:
        return rt.Structure.from_urdf(arm.urdf, joints)
    return rt.Structure.from_urdf(arm.urdf, joints, numbers_of("--gravity", arm.gravity))


def _resumed(path: Path, structure: rt.Structure | None) -> rt.Estimator:
    """The saved arm, which must be that of the --urdf if one is given."""
    if structure_kind(archive.read(path)) != "arm":
        raise ValueError(f"{path} holds no robot arm. {_RESUME_OR_URDF}")
    estimator = rt.load(path)
    if structure is not None and (mismatch := difference(describe(estimator.structure), describe(structure))):
        raise ValueError(f"{path} {mismatch}. {_RESUME_OR_URDF}")
    return estimator


def _draw(found: Replay, path: Path) -> None:
    from matplotlib.figure import Figure

    assert found.compared is not None
    joints, (motion, mean, std, _) = found.estimator.structure.joints, found.compared
    figure = Figure(figsize=(12, 2.2 + 0.95 * max(len(joints), 3)), layout="constrained")
    figure.suptitle(plain(f"Torques on {found.test}"), parse_math=False)
    draw_torques(figure, joints, motion.t, motion.u, mean, std, f"measured, filtered at {found.cutoff:.3g} Hz")
    save_figure(figure, path)
