"""Energy shaping, barriers and their solvers."""
