"""Four MuJoCo rigs with the flaws of real ones, and the loop that swings them up from no knowledge."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.controllers import Planner
from rtmsphs.sims._mechanisms import GRAVITY
from rtmsphs.sims._signals import FLICKER, Driver, quantise
from rtmsphs.sims._tasks import BARRIER_SHARE, SETTLING, track, upright

from .mujoco import LONGEST_STEP, Rig, cart_pole, rotary_pendulum, two_link_arm

Torque = Callable[[float, Array], float]  # On the pole, as a function of the time and the true state.
SPREAD = 0.15  # Each mass and each friction is within this share of its nominal value.
PATIENCE = 10.0  # Seconds, for a swing-up and the stand that confirms it.


class Design(NamedTuple):
    """A rig's nominal values in SI units. A pair is for the driven joint and then the pole."""

    kind: str
    masses: tuple[float, float]
    lengths: tuple[float, float]
    damping: tuple[float, float]
    stiction: tuple[float, float]
    resolution: tuple[float, float]
    limit: float
    stop: float
    period: float
    dead_band: float  # A share of the limit
    delay: int  # Samples


DESIGNS = {
    "rotary-pendulum": Design(
        kind="rotary",
        masses=(0.095, 0.024),
        lengths=(0.085, 0.129),
        damping=(5e-4, 5e-5),
        stiction=(5e-4, 2e-5),
        resolution=(math.tau / 2048, math.tau / 2048),
        limit=0.03,
        stop=0.75 * math.pi,
        period=0.005,
        dead_band=0.03,
        delay=1,
    ),
    "lab-cart-pole": Design(
        kind="cart",
        masses=(0.57, 0.23),
        lengths=(0.0, 0.64),
        damping=(4.0, 2.4e-3),
        stiction=(0.4, 5e-4),
        resolution=(2.3e-5, math.tau / 4096),
        limit=12.0,
        stop=0.45,
        period=0.01,
        dead_band=0.02,
        delay=1,
    ),
    "hobby-cart-pole": Design(
        kind="cart",
        masses=(0.3, 0.08),
        lengths=(0.0, 0.35),
        damping=(2.0, 3e-4),
        stiction=(0.3, 2e-4),
        resolution=(1e-4, math.tau / 2400),
        limit=6.0,
        stop=0.4,
        period=0.01,
        dead_band=0.12,
        delay=2,
    ),
    "shoulder-driven-arm": Design(
        kind="arm",
        masses=(0.6, 0.4),
        lengths=(0.3, 0.3),
        damping=(0.02, 0.005),
        stiction=(0.04, 0.002),
        resolution=(math.tau / 16384, math.tau / 16384),
        limit=2.5,
        stop=math.tau,
        period=0.005,
        dead_band=0.02,
        delay=2,
    ),
}
PROTOCOL = (
    f"The rigs run in MuJoCo at 100 or 200 Hz, with each mass and friction varied by up to {SPREAD:.0%}. They have "
    "quantised encoders and no velocities, stiction, a dead band of 2 to 12% of the input, one or two samples of "
    f"delay, and hard stops with `Bounds` at {BARRIER_SHARE:.0%} of the way. The estimator learns the inertia, "
    "dry friction and the delay."
)


class RealRig:
    """One specimen of a design, hanging at rest. `x` is its true state at the time `t`."""

    def __init__(self, design: Design, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        varied: dict[str, Any] = {
            name: tuple(getattr(design, name) * self._rng.uniform(1 - SPREAD, 1 + SPREAD, 2))
            for name in ("masses", "damping", "stiction")
        }
        self.design = design._replace(**varied)
        self.body = _mechanism(self.design)
        self.x, self.t = self.body.x0, 0.0
        self._driver = Driver(design.dead_band * design.limit, design.delay * design.period)
        # The pole's angle in space is `pole` · q, so a torque on it from outside gives the joints `pole` times that.
        self.pole = np.array([design.kind == "arm", 1.0])

    @property
    def gravity_torque(self) -> float:
        """The largest torque of gravity on the bare pole."""
        return self.design.masses[1] * GRAVITY * self.design.lengths[1] / 2

    @property
    def unit(self) -> float:
        """M[0, 0] at q = 0. A model counts forces in this unit, so the true gain is its inverse."""
        return float(self.body.inertia(np.zeros(2))[0, 0])

    @property
    def at_stop(self) -> bool:
        """Whether the driven joint touches a stop, or has just bounced off it."""
        return bool(abs(self.x[0]) + abs(self.x[2]) * self.design.period >= self.design.stop)

    def clip_on(self, mass: float) -> None:
        """Fix a point mass to the pole's tip."""
        self.body = _mechanism(self.design, mass)

    def read(self) -> Array:
        """The encoders, with NaN for the velocities."""
        count = np.array(self.design.resolution)
        return np.append(quantise(self.x[:2] + self._rng.normal(0, FLICKER * count), count), [math.nan] * 2)

    def advance(self, u: Array, torque: Torque | None = None, powered: bool = True) -> None:
        """Send the command u, and let one sample period pass."""
        period = self.design.period
        self._driver.send(u, self.t)
        acting = self._driver.output(self.t + period / 2) * powered
        if torque is None:
            self.x = self.body.step(self.x, acting, period)
        else:
            for now in self.t + LONGEST_STEP * np.arange(round(period / LONGEST_STEP)):
                self.x = self.body.step(self.x, acting, LONGEST_STEP, self.pole * torque(now, self.x))
        self.t = round(self.t + period, 9)


def _mechanism(design: Design, tip: float = 0.0) -> Rig:
    masses, lengths, damping, limit = design.masses, design.lengths, design.damping, design.limit
    if design.kind == "cart":
        body = cart_pole(*masses, lengths[1], damping[0], limit, damping[1], tip)
    elif design.kind == "rotary":
        body = rotary_pendulum(masses, lengths, damping, limit, tip)
    else:
        body = two_link_arm(masses, lengths, damping, [limit], tip=tip)
    body.constrain(design.stiction, design.stop)
    return body


class Loop:
    """A rig under a planner on a new estimator, which is given the `options` too.

    The driver needs the time `ramp` from no input to the whole of it, and the planner is told so.
    """

    def __init__(self, rig: RealRig, ramp: float = 0.0, **options: Any) -> None:
        self.rig, body = rig, rig.body
        self.estimator = rt.Estimator(body.unknown(friction="coulomb"), input_delay="learn", **options)
        limit, bounds = rig.design.limit, track(BARRIER_SHARE * rig.design.stop)
        self._rate = limit / ramp if ramp else math.inf
        self.planner = Planner(self.estimator, body.top, limit, bounds, max_rate=self._rate)
        self.up_since = math.inf  # The start of the present stand
        self.touched = -math.inf  # The last time at a stop
        self.farthest = 0.0  # The driven joint's largest excursion
        self._u = np.zeros(1)

    @property
    def stands(self) -> bool:
        """Whether the pole has been up for the last two seconds."""
        return self.rig.t - self.up_since >= SETTLING - 1e-9

    def step(self, torque: Torque | None = None, powered: bool = True) -> None:
        """Take one sample and act on it."""
        rig = self.rig
        self.estimator.observe(rig.read(), rig.t, self._u)
        leap = self._rate * rig.design.period
        self._u = np.clip(self.planner(self.estimator.state.mean, rig.t), self._u - leap, self._u + leap)
        rig.advance(self._u, torque, powered)
        self.up_since = min(self.up_since, rig.t) if upright(rig.x, rig.body.top, rig.body.swinging) else math.inf
        self.farthest = max(self.farthest, abs(rig.x[0]))
        if rig.at_stop:
            self.touched = rig.t

    def swing_up(self) -> float:
        """Run until the pole stands. Return when it came up, or infinity if it did not."""
        while not self.stands and self.rig.t < PATIENCE:
            self.step()
        return self.up_since if self.stands else math.inf
