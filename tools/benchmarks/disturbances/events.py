"""What happens to a standing pole in a lab: a knock, a hand, a motor that is off, and a mass clipped on."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._types import Array
from rtmsphs.sims._tasks import SETTLING

from ..frame import Cell, Figure, Settings, Table
from ..rigs.flawed import DESIGNS, PROTOCOL, Loop, RealRig, Torque

DEADLINE = 4.0
AFTERMATH = 0.5  # Seconds after an event or a stop in which a sample does not count as quiet.
_GRIP = 20.0  # A hand's stiffness, in the pole's largest gravity torque for each radian.


class Outcome(NamedTuple):
    """One run. `recovery` counts from the event's end, and is infinite unless the pole then stood for two seconds."""

    swing_up: float
    recovery: float
    gain_error: float
    down_and_ok: bool
    quiet: int
    flagged: int

    @property
    def recovered(self) -> bool:
        return self.recovery <= DEADLINE


def _last(loop: Loop, duration: float, torque: Torque | None = None, powered: bool = True) -> None:
    for _ in range(round(duration / loop.rig.design.period)):
        loop.step(torque, powered)


def knock(loop: Loop, way: float) -> None:
    """Four times the pole's largest gravity torque, for 0.15 s."""
    _last(loop, 0.15, lambda t, x: 4 * way * loop.rig.gravity_torque)


def hand(loop: Loop, way: float) -> None:
    """A stiff, damped grip for 1.5 s, which turns the pole smoothly by a radian in its first second."""
    rig = loop.rig
    start, angle, stiffness = rig.t, rig.pole @ rig.x[:2], _GRIP * rig.gravity_torque
    damping = math.sqrt(stiffness * rig.body.inertia(rig.x[:2])[1, 1])

    def grip(t: float, x: Array) -> float:
        wanted = angle + way * (1 - math.cos(math.pi * min(t - start, 1.0))) / 2
        return float(stiffness * (wanted - rig.pole @ x[:2]) - damping * rig.pole @ x[2:])

    _last(loop, 1.5, grip)


def motor_off(loop: Loop, way: float) -> None:
    """No input arrives for 2.5 s, unknown to the loop. A draught topples a pole that stiction would leave standing."""
    _last(loop, 0.1, lambda t, x: 0.01 * way * loop.rig.gravity_torque, powered=False)
    _last(loop, 2.4, powered=False)


def clipped_mass(loop: Loop, way: float) -> None:
    """Half the pole's mass is clipped to its tip, and a second later it is knocked."""
    loop.rig.clip_on(loop.rig.design.masses[1] / 2)
    _last(loop, 1.0)
    knock(loop, way)


EVENTS: dict[str, Callable[[Loop, float], None]] = {
    "knock": knock,
    "hand": hand,
    "motor-off": motor_off,
    "clipped-mass": clipped_mass,
}


def trial(rig_name: str, event: str, seed: int, **options: Any) -> Outcome:
    """Swing up from no knowledge, stand for two seconds, suffer the event and recover. `options` go to `Estimator`."""
    rig = RealRig(DESIGNS[rig_name], seed)
    flags: list[bool] = []

    def carry_on(since: float, done: Callable[[], bool]) -> None:
        while not done():
            loop.step()
            if rig.t - max(since, loop.touched) > AFTERMATH:
                flags.append(loop.estimator.disturbed)

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        loop = Loop(rig, **options)
        swing_up, recovery = loop.swing_up(), math.inf
        if loop.stands:
            begin = rig.t + 1.0
            carry_on(-math.inf, lambda: rig.t >= begin)
            EVENTS[event](loop, np.random.default_rng([seed, 1]).choice([-1.0, 1.0]))
            end = rig.t
            # After a lasting change it is right to flag samples until that is learned, so none counts as quiet.
            changed = math.inf if event == "clipped-mass" else end
            carry_on(changed, lambda: rig.t - end >= DEADLINE + (0 if loop.stands else SETTLING))
            recovery = max(loop.up_since - end, 0.0) if loop.stands else math.inf
    gain_error = abs(float(loop.estimator.params["gain_0_0"].mean) * rig.unit - 1)
    down_and_ok = loop.up_since == math.inf and loop.planner.last.status == "ok"
    return Outcome(swing_up, recovery, gain_error, down_and_ok, len(flags), sum(flags))


def on_each_rig(event: str, seed: int) -> Outcome:
    """The trial on the rig whose turn it is."""
    return trial(list(DESIGNS)[seed % len(DESIGNS)], event, seed, input_dead_band="learn")


def run(settings: Settings) -> Table:
    seeds = settings.size(20, 1)
    results = settings.over_seeds(on_each_rig, [(event,) for event in EVENTS], seeds, "events")
    rows: list[list[Cell]] = []
    for (event,), outcomes in results.items():
        _, recovery, gain_error, down_and_ok, quiet, flagged = np.array(outcomes).T
        recovered, enough = recovery <= DEADLINE, math.ceil(0.9 * seeds)
        rows.append(
            [
                event,
                Figure(int(recovered.sum()), at_least=enough),
                float(np.median(recovery)),
                Figure(int((recovered & (gain_error <= 0.05)).sum()), at_least=enough),
                100 * float(np.median(gain_error)),
                Figure(int(down_and_ok.sum()), at_most=0),
                Figure(100 * flagged.sum() / quiet.sum() if quiet.any() else math.nan, at_most=2),
            ]
        )
    columns = (
        "Event",
        f"Up within {DEADLINE:g} s",
        "Median, s",
        "And the gain within 5%",
        "Gain's median error, %",
        'Down and "ok"',
        "Quiet samples flagged, %",
    )
    note = (
        f"{seeds} seeds, which take the four rigs in turn and learn the dead band too. Each run swings up from no "
        "knowledge, and the event comes when the pole has stood for 3 s. "
        "A knock is four times the pole's largest gravity torque for 0.15 s. A hand "
        "holds the pole for 1.5 s and turns it by a radian. The motor is off for 2.5 s. The mass is half the pole's, "
        "at its tip, with a knock 1 s later. The time counts from the event's end to the start of a stand of at least "
        "2 s, and a run that never swung up counts as failed. The gain is read when the run ends, 4 to 6 s after the "
        f"event. Quiet samples are those of the last second before the event, and those over {AFTERMATH:g} s after it "
        "or after touching a stop, unless the mass was clipped on."
    )
    return Table("Knocks, hands, a dead motor and a new load", columns, rows, [note, PROTOCOL])
