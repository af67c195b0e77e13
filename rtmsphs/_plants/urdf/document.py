"""The links and joints of a URDF, as the file states them."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.dom import expatbuilder
from xml.dom.minidom import Document, Element
from xml.parsers.expat import ExpatError

import numpy as np
from scipy.spatial.transform import Rotation

from rtmsphs._types import Array

from . import inertia

MOVING = "revolute", "continuous", "prismatic"
MOMENTS = "ixx", "ixy", "ixz", "iyy", "iyz", "izz"
_TYPES = *MOVING, "fixed", "floating", "planar"
_SAME_TURN = 0.01  # Radians by which a rotation that was typed twice may differ
_XACRO = "This is a Xacro file, not yet a URDF. Expand it first, as with: xacro robot.xacro > robot.urdf"


class Joint(NamedTuple):
    """`placement` is that of the child's frame in the parent's, at 0. A limit that is not given is infinite.

    `lower` and `upper` are the soft limits, where it has those.
    """

    name: str
    type: str
    parent: str
    child: str
    placement: Array
    axis: Array
    mimics: str
    lower: float
    upper: float
    speed: float
    effort: float
    damping: float
    friction: float


def parse(source: bytes) -> Document:
    """The file's XML, with its comments. Prefixes stay as they are, since many files never declare theirs."""
    try:
        document = expatbuilder.parseString(source, namespaces=False)
    except (ExpatError, LookupError, ValueError) as error:
        raise ValueError(f"It is not well-formed XML ({error}). Mend it there, or export the URDF again.") from error
    robot = document.documentElement
    assert robot is not None
    if robot.tagName != "robot":
        raise ValueError(f"Its root element is <{robot.tagName}>, and a URDF's is <robot>. Convert it to URDF.")
    parts = [*children(robot), *(part for element in children(robot) for part in children(element))]
    if any(part.tagName.startswith("xacro:") for part in parts):
        raise ValueError(_XACRO)
    return document


def children(element: Element, tag: str = "") -> Iterator[Element]:
    """The elements directly inside this one, or those of them with this tag."""
    return (node for node in element.childNodes if isinstance(node, Element) and tag in ("", node.tagName))


def named(document: Document, tag: str) -> dict[str, Element]:
    """The robot's links or joints, in the file's order."""
    found: dict[str, Element] = {}
    assert document.documentElement is not None
    for element in children(document.documentElement, tag):
        if not (name := element.getAttribute("name")) or name in found:
            fault = f"Two {tag}s are named {name!r}" if name else f"A {tag} has no name"
            raise ValueError(f"{fault}. Give each {tag} a name of its own.")
        found[name] = element
    return found


def joint(element: Element) -> Joint:
    """One <joint>."""
    name, kind = element.getAttribute("name"), element.getAttribute("type")
    if kind not in _TYPES:
        raise ValueError(f"The joint {name!r} has the type {kind!r}. Give it one of {', '.join(_TYPES[:4])}.")
    axis = _numbers(element, "axis", "xyz", [1.0, 0.0, 0.0])
    if kind in MOVING and not axis.any():
        raise ValueError(f"The axis of the joint {name!r} is zero. Give it a direction.")
    lower, upper = (-np.inf, np.inf) if kind == "continuous" else _range(element)
    speed, effort = (abs(_numbers(element, "limit", key, [0.0]).item()) or np.inf for key in ("velocity", "effort"))
    damping, friction = (_numbers(element, "dynamics", key, [0.0]).item() for key in ("damping", "friction"))
    parent, child = _text(element, "parent", "link"), _text(element, "child", "link")
    placement, mimics = _placement(element), _text(element, "mimic", "joint")
    axis = axis / (np.linalg.norm(axis) or 1.0)
    return Joint(name, kind, parent, child, placement, axis, mimics, lower, upper, speed, effort, damping, friction)


def inertial(link: Element) -> Array:
    """A link's ten parameters in its own frame, which are 0 if it states none."""
    for element in children(link, "inertial"):
        moments = [_numbers(element, "inertia", key, [0.0]).item() for key in MOMENTS]
        central = np.array([_numbers(element, "mass", "value", [0.0]).item(), 0.0, 0.0, 0.0, *moments])
        return inertia.moved(central, _placement(element))
    return np.zeros(inertia.COUNT)


def _range(element: Element) -> tuple[float, float]:
    """A joint's soft limits within its hard ones. A pair that leaves no room is a placeholder."""
    lower, upper = (_numbers(element, "limit", side, [0.0]).item() for side in ("lower", "upper"))
    if not lower < upper:
        lower, upper = -np.inf, np.inf
    low, high = (
        _numbers(element, "safety_controller", key, [0.0]).item() if _text(element, "safety_controller", key) else hard
        for key, hard in (("soft_lower_limit", lower), ("soft_upper_limit", upper))
    )
    low, high = max(low, lower), min(high, upper)
    return (low, high) if low < high else (lower, upper)


def _text(element: Element, tag: str, attribute: str) -> str:
    return next((part.getAttribute(attribute) for part in children(element, tag)), "")


def _numbers(element: Element, tag: str, attribute: str, default: list[float]) -> Array:
    text = _text(element, tag, attribute)
    if "$" in text:
        raise ValueError(_XACRO)
    try:
        values = np.array([float(word) for word in text.split()] or default)
    except ValueError:
        values = np.zeros(0)
    if len(values) != len(default) or not np.all(np.abs(values) < 1e300):
        where = f'<{tag} {attribute}="{text}"> of {_owner(element)}'
        raise ValueError(f"{where} is not usable. Give {len(default)} finite number(s), apart by spaces.")
    return values


def _owner(element: Element) -> str:
    """The joint or the link that this element is, or is in."""
    owner = element if element.hasAttribute("name") else element.parentNode
    assert isinstance(owner, Element)
    return f"the {owner.tagName} {owner.getAttribute('name')!r}"


def _placement(element: Element) -> Array:
    placement = inertia.at(_numbers(element, "origin", "xyz", [0.0] * 3))
    rotation = Rotation.from_euler("xyz", _numbers(element, "origin", "rpy", [0.0] * 3))
    if _text(element, "origin", "quat_xyzw"):
        quaternion = _numbers(element, "origin", "quat_xyzw", [0.0] * 4)
        if not quaternion.any():
            raise ValueError(f'The quat_xyzw of {_owner(element)} is zero. Give "0 0 0 1" for no rotation.')
        stated, rotation = rotation, Rotation.from_quat(quaternion)
        if _text(element, "origin", "rpy") and (stated.inv() * rotation).magnitude() > _SAME_TURN:
            raise ValueError(f"The rpy and the quat_xyzw of {_owner(element)} differ. Remove the one that is wrong.")
    placement[:3, :3] = rotation.as_matrix()
    return placement
