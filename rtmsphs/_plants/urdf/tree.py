"""The bodies that the chosen joints move, with every other joint merged into them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rtmsphs._types import Array

from . import document, inertia
from .document import MOVING, Joint

MAX_JOINTS = 16
BASE = -1
_CHOOSE = "List the joints to learn with joints=, or --joints on the command line. The others are locked."


class Link(NamedTuple):
    """A link's body, its frame's placement in that body's, and the inertial parameters that it states there."""

    body: int
    placement: Array
    inertial: Array


class Body(NamedTuple):
    """Its joint turns it about its z axis, or slides it along that. At 0 it has this `placement` in its parent."""

    joint: Joint
    parent: int
    placement: Array

    @property
    def slides(self) -> bool:
        return self.joint.type == "prismatic"


class Tree:
    """`bodies` are in the order of the state, and `order` lists each after its parent."""

    def __init__(self, source: bytes, chosen: Sequence[str] | None, locked: Mapping[str, float]) -> None:
        parsed = document.parse(source)
        links = document.named(parsed, "link")
        root, joints = _from_the_root(list(links), list(map(document.joint, document.named(parsed, "joint").values())))
        self.names = _choice({joint.name: joint for joint in joints}, chosen, locked)
        frames, bodies = {root: (BASE, np.eye(4))}, {}
        for joint in joints:
            body, placement = frames[joint.parent]
            placement = placement @ joint.placement
            if joint.name in self.names:
                upright, index = _along_z(joint.axis), self.names.index(joint.name)
                bodies[index] = Body(joint, body, _exact(placement @ upright))
                frames[joint.child] = index, upright.T
            else:
                frames[joint.child] = body, placement @ _motion(joint, locked.get(joint.name, 0.0))
        self.order, self.bodies = list(bodies), [bodies[i] for i in range(len(bodies))]
        self.links = {
            name: Link(body, placement, inertia.moved(document.inertial(links[name]), placement))
            for name, (body, placement) in frames.items()
        }

    def limits(self, name: str) -> Array:
        """A field of every joint, such as "lower" or "speed"."""
        return np.array([getattr(body.joint, name) for body in self.bodies])

    def stated(self, body: int) -> Array:
        """The inertial parameters that the file gives a body."""
        return np.sum([link.inertial for link in self.links.values() if link.body == body], axis=0)

    def chain(self, body: int) -> list[int]:
        """The body and those that carry it, from it to the base."""
        return [] if body == BASE else [body, *self.chain(self.bodies[body].parent)]


def _from_the_root(links: list[str], joints: list[Joint]) -> tuple[str, list[Joint]]:
    """The root link, and the joints depth first."""
    above: dict[str, Joint] = {}
    below: dict[str, list[Joint]] = {link: [] for link in links}
    for joint in joints:
        for end in {joint.parent, joint.child} - below.keys():
            raise ValueError(f"The joint {joint.name!r} names the link {end!r}, which is not there. Add or rename it.")
        if (other := above.setdefault(joint.child, joint)) is not joint:
            raise ValueError(
                f"The joints {other.name!r} and {joint.name!r} both carry the link {joint.child!r}, which closes a "
                "loop. Only trees can be learned: remove one of them."
            )
        below[joint.parent].append(joint)
    roots = [link for link in links if link not in above]
    if len(roots) > 1:
        raise ValueError(f"The links {roots[0]!r} and {roots[1]!r} are not connected. Join them, or remove one.")
    ordered, pending = [], below[roots[0]][::-1] if roots else []
    while pending:
        ordered.append(pending.pop())
        pending += below[ordered[-1].child][::-1]
    for name in sorted({joint.name for joint in joints} - {joint.name for joint in ordered}):
        raise ValueError(f"The joint {name!r} lies in or behind a loop. Only trees can be learned: open the loop.")
    if not any(joint.type in MOVING for joint in ordered):
        raise ValueError("It has no revolute, continuous or prismatic joint. Give the URDF of an arm.")
    return roots[0], ordered


def _choice(joints: dict[str, Joint], chosen: Sequence[str] | None, locked: Mapping[str, float]) -> list[str]:
    """The names of the joints that move."""
    moving = [name for name, joint in joints.items() if joint.type in MOVING]
    for name in [*(chosen or ()), *locked]:
        if name not in moving:
            raise ValueError(f"It has no revolute, continuous or prismatic joint {name!r}. Choose among {moving}.")
    names = [name for name in moving if name not in locked] if chosen is None else list(chosen)
    if not names or len({*names, *locked}) < len(names) + len(locked):
        raise ValueError(f"joints = {names} is not usable. Name one or more, each once, and none that is locked.")
    for name, joint in joints.items():
        if chosen is None and joint.type not in (*MOVING, "fixed"):
            raise ValueError(f"The joint {name!r} is {joint.type}, and only a fixed base can be learned. {_CHOOSE}")
        if joint.mimics and joint.type in MOVING and {name, joint.mimics} & set(names):
            raise ValueError(
                f"The joint {name!r} mimics {joint.mimics!r}, so it has no torque of its own. Leave both out. {_CHOOSE}"
            )
    if len(names) > MAX_JOINTS:
        raise ValueError(f"It has {len(names)} joints, and at most {MAX_JOINTS} can be learned. {_CHOOSE}")
    return names


def _along_z(axis: Array) -> Array:
    """A placement whose z axis is this one. For an axis of the frame it only swaps and mirrors the others."""
    across = np.cross(np.eye(3)[np.abs(axis).argmin()], axis)
    across, placement = across / np.linalg.norm(across), np.eye(4)
    placement[:3, :3] = np.column_stack([across, np.cross(axis, across), axis])
    return placement


def _motion(joint: Joint, position: float) -> Array:
    if joint.type == "prismatic":
        return inertia.at(position * joint.axis)
    placement = np.eye(4)
    placement[:3, :3] = Rotation.from_rotvec(position * joint.axis).as_matrix()
    return placement


def _exact(placement: Array) -> Array:
    """With the zeros and ones that rounding has blurred, since a tape skips the arithmetic on those."""
    return np.where(np.abs(placement - np.rint(placement)) < 1e-10, np.rint(placement), placement)
