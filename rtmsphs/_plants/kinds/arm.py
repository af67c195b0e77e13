"""A robot arm whose kinematics a URDF gives, so that its torques are linear in all that is unknown."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._types import Array

from ..urdf.inertia import COUNT, moved
from ..urdf.pose import Pose, zeros
from ..urdf.tree import BASE, Tree
from .definite import Definite
from .kind import Dynamics, Kind, Values
from .parameter import Parameter

ROTOR, OFFSET, DAMPING, COULOMB = OWN = "rotor", "offset", "damping", "coulomb"
# A friction curve: how the dry friction builds up near rest, and drag and one-sided damping at speed.
_KNEES = {"creep": 0.25, "slow": 4.0, "fast": 16.0}  # In slip speeds
DRAG, SKEW = "drag", "skew"
CURVE = *_KNEES, DRAG, SKEW
PAYLOAD = "payload_mass", "payload_x", "payload_y", "payload_z"
SLIP = 0.02  # rad/s: the speed over which dry friction changes sign
_RADIAN = 0.3  # The metres of a prismatic joint that count as a radian
_LEAST_PIVOT = 1e-3  # Of M's diagonal entry. Only a model that has seen too little comes near it.


class Term(NamedTuple):
    """A rotor, an offset or a friction of the motor that turns at Σ gearing[j] · v[j]. The first is its own joint."""

    form: str
    gearing: dict[int, float]

    @property
    def joint(self) -> int:
        return next(iter(self.gearing))


class Arm(Kind):
    """M(q) a + C(q, v) v + ∇V(q) + friction(v) = u, in SI units.

    The weights are each body's ten inertial parameters, then one for each of the `terms`, then a payload's ten.
    """

    linear = False
    actuation: tuple[str, ...] = ()  # See `learning`.

    def __init__(
        self, source: bytes, joints: Sequence[str] | None, gravity: Array, locked: Mapping[str, float], tool: str | None
    ) -> None:
        self.source, self.gravity, self.locked = source, gravity, dict(locked)
        self.tree = tree = Tree(source, joints, locked)
        self.dof = d = len(tree.bodies)
        self.tool = tree.bodies[tree.order[-1]].joint.child if tool is None else tool
        if self.tool not in tree.links or tree.links[self.tool].body == BASE:
            carried = [name for name, link in tree.links.items() if link.body != BASE]
            raise ValueError(f"tool = {tool!r} is no link that the joints move. Choose among {carried}.")
        self.carrier = tree.links[self.tool].body
        self.rotary = np.array([not body.slides for body in tree.bodies])
        self.radians = np.where(self.rotary, 1.0, _RADIAN)
        self.terms = [Term(form, {j: 1.0}) for form in (*OWN, *CURVE) for j in range(d)]
        for j, body in enumerate(tree.bodies):
            if body.parent != BASE and body.slides == tree.bodies[body.parent].slides:
                self.terms += [
                    Term(form, {j: 1.0, body.parent: sign})
                    for sign in (1.0, -1.0)
                    for form in (ROTOR, DAMPING, COULOMB)
                ]
        self.size = COUNT * (d + 1) + len(self.terms)
        self.payload = slice(self.size - COUNT, self.size)
        names = [f"{form}_{name}" for form in OWN for name in tree.names]
        turning = tuple(j for j, body in enumerate(tree.bodies) if body.joint.type == "continuous")
        super().__init__(2 * d, d, turning, dict.fromkeys([*names, *PAYLOAD], Parameter(0.0)))

    @property
    def joints(self) -> tuple[str, ...]:
        return tuple(self.tree.names)

    @property
    def filter_only(self) -> str:
        return "a URDF"

    @property
    def partial(self) -> range:
        return range(self.dof, self.dof + 1)

    def check_options(self, anchors: Array, tuning: str, has_hyper: bool) -> None:
        if has_hyper:
            raise ValueError(
                "An arm's prior is found by the tuning. Leave hyper out, and tune 'inline' or 'background'."
            )
        if len(anchors) > 1:
            raise ValueError("An arm's torques fix its energy up to one constant. Give at most one anchor.")

    def learning(self, actuation: Sequence[str]) -> "Arm":
        """The same arm with one more weight, after the payload's, for each of these entries of its actuation."""
        if not actuation:
            return self
        twin = copy.copy(self)
        twin.size, twin.actuation = self.size + len(actuation), tuple(actuation)
        vars(twin).pop("payload_moments", None)
        return twin

    def body(self, j: int) -> slice:
        """Where a body's weights are."""
        return slice(COUNT * j, COUNT * (j + 1))

    def each(self, form: str) -> slice:
        """Where the joints' own terms of this form are."""
        start = COUNT * self.dof + (*OWN, *CURVE).index(form) * self.dof
        return slice(start, start + self.dof)

    def stated(self) -> Array:
        """The weights that the URDF gives, and 0 for the others."""
        tree, weights = self.tree, np.zeros(self.size)
        weights[: COUNT * self.dof] = np.concatenate([tree.stated(j) for j in range(self.dof)])
        weights[self.each(DAMPING)], weights[self.each(COULOMB)] = tree.limits("damping"), tree.limits("friction")
        return weights

    def torques(self, z: np.ndarray, q: np.ndarray, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """The inverse dynamics under the weights z."""
        own = self.terms_regressor(v, a).dot(z[COUNT * self.dof : self.payload.start])
        return Pose(self.tree, self.gravity, q).torques(self.links(z), v, a) + own

    def torque_regressor(self, q: np.ndarray, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """The slopes (d, size) of `torques` to the weights."""
        return self._joined(Pose(self.tree, self.gravity, q).torque_regressor(v, a), self.terms_regressor(v, a))

    def terms_regressor(self, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """The torques (d, terms) of each term at a weight of 1."""
        rotors, offsets = self._columns(ROTOR), self._columns(OFFSET)
        speeds, accelerations = v.dot(self._gearing), a.dot(self._gearing)
        return self._gearing * (self._slopes(speeds) * speeds + accelerations * rotors + offsets)

    def energy_regressor(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The slopes of H, of ∇H and of M's upper triangle to the weights."""
        d, gearing, rotors, offsets = self.dof, self._gearing, self._columns(ROTOR), self._columns(OFFSET)
        energy, slopes, matrix = Pose(self.tree, self.gravity, q).energy_regressors(v)
        speeds, geared = v.dot(gearing) * rotors, gearing * rotors
        own = [speeds * speeds * 0.5 + q.dot(gearing) * offsets, *gearing * offsets, *gearing * speeds]
        upper = np.triu_indices(d)
        links = np.concatenate([energy[None], *slopes, matrix[upper]])
        return self._joined(links, np.concatenate([own, geared[upper[0]] * gearing[upper[1]]]))

    def equations(self, z: np.ndarray, x: np.ndarray, u: np.ndarray) -> Dynamics:
        """The plant under the weights z, with H counted from the base. `coupling` is only the friction's matrix."""
        d, links, own, gearing = self.dof, self.links(z), z[COUNT * self.dof : self.payload.start], self._gearing
        q, v, pose, still = x[:d], x[d:], Pose(self.tree, self.gravity, x[:d]), zeros(d)
        rotors, offsets = (gearing * (own * self._columns(ROTOR))).dot(gearing.T), z[self.each(OFFSET)]
        losses = (gearing * (own * self._slopes(v.dot(gearing)))).dot(gearing.T)
        matrix = pose.inertia(links) + rotors
        inertia = Definite(matrix[..., None], _LEAST_PIVOT * abs(matrix.diagonal()) + 1e-12)
        momentum, kinetic = pose.momenta(links, v)
        momentum = momentum + rotors.dot(v)
        energy = v.dot(momentum) * 0.5 + (pose.potential_regressor() * links).sum() + offsets.dot(q)
        gradient = np.concatenate([kinetic + pose.torques(links, still, still) + offsets, momentum])
        force = still - (pose.torques(links, v, still) + offsets + losses.dot(v))
        drift, rate = (np.concatenate([v, inertia.solve(total)]) for total in (force, force + u))
        ports = np.concatenate([zeros(d, d), inertia.solve(np.eye(d, dtype=int))])
        return Dynamics(energy, gradient, drift, ports, losses, rate, [])

    def links(self, z: np.ndarray) -> np.ndarray:
        """Each body's parameters (d, 10), with the payload on its carrier."""
        links = z[: COUNT * self.dof].reshape(-1, COUNT).copy()
        links[self.carrier] += z[self.payload]
        return links

    def matrices(self, x: Any, params: Values) -> tuple[np.ndarray, ...]:
        """J, R and G at unit inertia and without friction."""
        eye, none = np.eye(self.dof), np.zeros((self.dof, self.dof))
        return np.block([[none, eye], [-eye, none]]), np.zeros((self.states, self.states)), np.vstack([none, eye])

    def matrices_under(self, x: Array, params: Values, gradient: Any) -> tuple[Array, ...]:
        raise ValueError(
            "An arm's energy follows from its URDF, so no System can state it. Use an estimator's freeze()."
        )

    def at_rest(self, X: Array, params: Values) -> Array:
        resting = X.copy()
        resting[:, self.dof :] = 0.0
        return resting

    def description(self) -> dict[str, Any]:
        options = {"joints": self.tree.names, "gravity": self.gravity, "locked": list(map(list, self.locked.items()))}
        source = np.frombuffer(self.source, dtype=np.uint8)
        return {"kind": "arm", "arm": {"source": source, **options, "tool": self.tool}}

    @cached_property
    def payload_moments(self) -> Array:
        """The slopes (4, size) of the payload's mass and first moments, in the tool's frame, to the weights."""
        rows, to_tool = np.zeros((4, self.size)), np.linalg.inv(self.tree.links[self.tool].placement)
        rows[:, self.payload] = np.transpose([moved(unit, to_tool)[:4] for unit in np.eye(COUNT)])
        return rows

    @cached_property
    def _gearing(self) -> np.ndarray:
        return np.array([[term.gearing.get(j, 0.0) for term in self.terms] for j in range(self.dof)], dtype=object)

    def _columns(self, form: str) -> np.ndarray:
        return np.array([float(term.form == form) for term in self.terms], dtype=object)

    def _slopes(self, speeds: np.ndarray) -> np.ndarray:
        """Each term's friction over its motor's speed."""
        slips = (SLIP * self.radians.item(term.joint) for term in self.terms)
        return np.array(list(map(_slope, (term.form for term in self.terms), speeds, slips)), dtype=object)

    def _joined(self, links: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """The slopes to an actuation's weights, which would follow, are 0."""
        return np.concatenate([links.reshape(len(links), -1), terms, links[:, self.carrier]], axis=1)

    def __repr__(self) -> str:
        return f"Structure.from_urdf(joints={self.tree.names})"


def _slope(form: str, speed: Any, slip: float) -> Any:
    if form in (ROTOR, OFFSET, DAMPING):
        return float(form == DAMPING)
    size = np.hypot(speed, slip)
    if form in _KNEES:
        return 1.0 / np.hypot(speed, _KNEES[form] * slip) - 1.0 / size
    return size if form == DRAG else (speed if form == SKEW else 1.0) / size
