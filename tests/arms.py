"""Random arms as URDF files, and their dynamics by Pinocchio."""

import tempfile
from pathlib import Path

import numpy as np

import rtmsphs as rt
from rtmsphs import sims

# Each joint's parent among the joints before it, or -1 for the base, and its type.
SHAPES = {
    "one joint": [(-1, "revolute")],
    "chain": [(-1, "revolute"), (0, "revolute"), (1, "revolute")],
    "mixed": [(-1, "continuous"), (0, "prismatic"), (1, "revolute"), (2, "continuous")],
    "tree": [(-1, "revolute"), (0, "revolute"), (0, "prismatic"), (2, "revolute"), (-1, "revolute")],
    "twelve joints": [(j - 1 if j != 6 else -1, "revolute") for j in range(12)],
}


def urdf(shape, inertials=True, seed=0):
    """Each joint carries a link, to which another is fixed. The next joints hang on the second."""
    rng = np.random.default_rng(seed)

    def origin(size):
        return f'<origin xyz="{words(rng.normal(0, size, 3))}" rpy="{words(rng.uniform(-2, 2, 3))}"/>'

    def link(name):
        mass, (xx, yy, zz) = rng.uniform(0.5, 1.5), rng.uniform(0.01, 0.018, 3)
        moments = f'<inertia ixx="{xx}" iyy="{yy}" izz="{zz}" ixy="0.001" ixz="0" iyz="-0.001"/>'
        inertial = f'<inertial>{origin(0.04)}<mass value="{mass}"/>{moments}</inertial>'
        return f'<link name="{name}">{inertial * inertials}</link>'

    parts = ['<robot name="random">', '<link name="tip-1"/>']
    for j, (parent, kind) in enumerate(SHAPES[shape]):
        axis = rng.normal(size=3)
        parts += [
            link(f"link{j}"),
            link(f"tip{j}"),
            f'<joint name="joint{j:02}" type="{kind}"><parent link="tip{parent}"/><child link="link{j}"/>{origin(0.1)}'
            f'<axis xyz="{words(axis / np.linalg.norm(axis))}"/>'
            '<limit lower="-2" upper="2" velocity="3" effort="200"/></joint>',
            f'<joint name="weld{j}" type="fixed"><parent link="link{j}"/><child link="tip{j}"/>{origin(0.1)}</joint>',
        ]
    return "\n".join([*parts, "</robot>"])


def pendulum():
    """A known plant, and the structure of an arm of one joint that moves like it. The URDF states no inertials."""
    text = (
        '<robot name="pendulum"><link name="base"/><link name="rod"/><link name="bob"/>'
        '<joint name="hinge" type="revolute"><parent link="base"/><child link="rod"/><axis xyz="0 1 0"/>'
        '<limit lower="-9" upper="9" velocity="20" effort="50"/></joint>'
        '<joint name="weld" type="fixed"><parent link="rod"/><child link="bob"/><origin xyz="0 0 -0.5"/></joint>'
        "</robot>"
    )
    with tempfile.TemporaryDirectory() as folder:
        return sims.pendulum(2.0, 0.2), structure(Path(folder), text)


def words(values):
    return " ".join(map(str, values))


def structure(folder, text, **options):
    (path := folder / "arm.urdf").write_text(text)
    return rt.Structure.from_urdf(path, **options)


class Oracle:
    """Pinocchio's model of a URDF, with the joints in this order."""

    def __init__(self, text, joints, gravity=(0, 0, -9.81)):
        import pinocchio

        self.pin, self.model = pinocchio, pinocchio.buildModelFromXML(text)
        self.model.gravity.linear = np.array(gravity, dtype=float)
        self.data = self.model.createData()
        self.order = [self.model.joints[self.model.getJointId(name)].idx_v for name in joints]

    def spread(self, values):
        full = np.zeros(self.model.nv)
        full[self.order] = values
        return full

    def pose(self, q):
        return self.pin.integrate(self.model, self.pin.neutral(self.model), self.spread(q))

    def torques(self, Q, V, A):
        rows = zip(map(self.pose, Q), map(self.spread, V), map(self.spread, A), strict=True)
        return np.array([self.pin.rnea(self.model, self.data, *row)[self.order] for row in rows])

    def accelerations(self, q, v, u):
        return self.pin.aba(self.model, self.data, self.pose(q), self.spread(v), self.spread(u))[self.order]

    def inertia(self, q):
        upper = np.triu(self.pin.crba(self.model, self.data, self.pose(q)))
        return (upper + np.triu(upper, 1).T)[np.ix_(self.order, self.order)]

    def energy(self, q, v):
        return self.pin.computeMechanicalEnergy(self.model, self.data, self.pose(q), self.spread(v))


def sines(t, d, seed=0, size=1.0):
    """q, v and a of two sines a joint."""
    rng = np.random.default_rng(seed)
    rates, sizes = rng.uniform([[0.6], [3.0]], [[1.5], [5.0]], (2, d)), size * np.array([[1.0], [0.2]])
    angles = t[:, None, None] * rates + rng.uniform(0, 2 * np.pi, (2, d))
    return [(sizes * rates**k * np.sin(angles + k * np.pi / 2)).sum(axis=1) for k in range(3)]


def miss(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)
