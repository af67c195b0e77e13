"""Learn Gymnasium's Pendulum-v1 while swinging it up. Needs: pip install 'rtmsphs[gym]'."""

import math

import gymnasium
import numpy as np

import rtmsphs as rt
from rtmsphs.controllers import SwingUp

PERIOD = 0.05

env = gymnasium.make("Pendulum-v1")
estimator = rt.Estimator(rt.Structure.mechanical(angles=[0]))
controller = SwingUp(estimator, target=[0.0, 0.0], limits=(-2, 2))  # The angle is 0 when upright.

for episode in range(5):
    (cos, sin, speed), _ = env.reset(seed=episode)
    estimator.new_episode()
    u, total = np.zeros(1), 0.0
    for k in range(200):
        estimator.observe([math.atan2(sin, cos), speed], k * PERIOD, u)
        u = controller(estimator.state.mean, k * PERIOD)
        (cos, sin, speed), reward, *_ = env.step(u)
        total += float(reward)
    print(f"episode {episode + 1}: return {total:.0f}, final angle {math.atan2(sin, cos):+.3f} rad")
print(estimator)
