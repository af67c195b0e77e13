"""Learn a pendulum, then swing it up with CasADi's own optimiser. Needs: pip install 'rtmsphs[casadi]'."""

import casadi
import numpy as np

import rtmsphs as rt
from rtmsphs import export
from rtmsphs.sims import pendulum

PERIOD, HORIZON, LIMIT = 0.1, 50, 2.5  # Gravity pulls with up to 5, so the motor cannot lift the pendulum directly.
plant, rng = pendulum(), np.random.default_rng(0)

# Learn from 10 s of swinging.
t = np.arange(500) * 0.02
U = 1.5 * np.sin(2.0 * t)
estimator = rt.Estimator(rt.Structure.mechanical(angles=[0]))
estimator.observe_many(plant.trajectory([0, 0], t, U) + rng.normal(0, 0.005, (len(t), 2)), t, U)
print(export.equations(estimator))

# From here on it is plain CasADi: a Runge-Kutta step, and multiple shooting.
rate = export.to_casadi(estimator.freeze())
step = casadi.simpleRK(rate, 1, 4).expand()
problem = casadi.Opti()
path, inputs, start = problem.variable(2, HORIZON + 1), problem.variable(1, HORIZON), problem.parameter(2)
problem.subject_to(path[:, 0] == start)
problem.subject_to(path[:, 1:] == step.map(HORIZON)(path[:, :-1], inputs, PERIOD))
problem.subject_to(problem.bounded(-LIMIT, inputs, LIMIT))
problem.minimize(casadi.sum2(1 + casadi.cos(path[0, :])) + 0.01 * (casadi.sumsqr(path[1, :]) + casadi.sumsqr(inputs)))
problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
problem.set_initial(inputs, LIMIT * np.sin(2.0 * PERIOD * np.arange(HORIZON)))  # Hanging still is a stationary point.
problem.set_initial(path[0, :], np.linspace(0, np.pi, HORIZON + 1))

x = np.zeros(2)
for _ in range(60):
    problem.set_value(start, x + rng.normal(0, 0.005, 2))
    solution = problem.solve()
    problem.set_initial(solution.value_variables())
    x = plant.step(x, solution.value(inputs[0]), PERIOD)
print(f"After 6 s the pendulum is {np.arccos(-np.cos(x[0])):.3f} rad from the top.")
