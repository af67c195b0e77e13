"""Learn Gymnasium's CartPole-v1 from its first few falls. Needs: pip install 'rtmsphs[gym]'.

The pole starts upright, an episode ends when it leans by 12 degrees, and the only actions are left and right.
"""

import warnings

import gymnasium

import rtmsphs as rt
from rtmsphs.controllers import Planner

PERIOD = 0.02

warnings.filterwarnings("ignore", "The loop is lost")  # In the first episodes it is.
env = gymnasium.make("CartPole-v1")
estimator = rt.Estimator(rt.Structure.mechanical(dof=2, inputs=1, angles=[1], inertia="learned"))
planner = Planner(estimator, target=[0, 0, 0, 0], limits=1)

for episode in range(4):
    (cart, speed, angle, spin), _ = env.reset(seed=episode)
    estimator.new_episode()
    push, steps, over = 0.0, 0, False
    while not over:
        estimator.observe([cart, angle, speed, spin], steps * PERIOD, push)  # The push that really acted
        push = 1.0 if planner(estimator.state.mean, steps * PERIOD)[0] > 0 else -1.0
        (cart, speed, angle, spin), _, fell, timed_out, _ = env.step(int(push > 0))
        steps, over = steps + 1, fell or timed_out
    print(f"episode {episode + 1}: {steps} of 500 steps, status {planner.last.status}")
