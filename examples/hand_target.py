"""A two-link arm learns itself while its hand follows a circle, which the planner is given only as a cost."""

import numpy as np

import rtmsphs as rt
from rtmsphs import controllers, sims

PERIOD, LINK = 0.01, 0.3


def miss(x: np.ndarray, u: np.ndarray, t: float) -> list[float]:
    """From the point on the circle to the hand, in metres. The angles are 0 when the arm hangs."""
    down = LINK * (np.cos(x[0]) + np.cos(x[0] + x[1]))
    aside = LINK * (np.sin(x[0]) + np.sin(x[0] + x[1]))
    return [down - 0.35 - 0.1 * np.cos(3 * t), aside - 0.15 - 0.1 * np.sin(3 * t)]


arm, rng = sims.two_link_arm(), np.random.default_rng(0)  # It stands in for the hardware.
estimator = rt.Estimator(rt.Structure.mechanical(dof=2, inputs=2, angles=[0, 1], inertia="learned"))
joints = controllers.Bounds([-2.5, -2.8, -np.inf, -np.inf], [2.5, 2.8, np.inf, np.inf])
planner = controllers.Planner(estimator, None, ([-4, -1.5], [4, 1.5]), joints, cost=miss, max_rate=[80, 30])

x, u, errors = arm.x0, np.zeros(2), []
for t in np.arange(0, 6, PERIOD):
    estimator.observe(x + rng.normal(0, [0.001, 0.001, 0.02, 0.02]), t, u)
    u = planner(estimator.state.mean, t)
    errors.append(np.hypot(*miss(x, u, t)))
    x = arm.step(x, u, PERIOD)
print(f"largest error on the last lap: {1e3 * max(errors[-210:]):.1f} mm, status {planner.last.status}")
