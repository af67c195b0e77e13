"""A URDF with other inertials and joint dynamics, and all else as it was."""

from collections.abc import Mapping
from xml.dom.minidom import Comment, Document, Element

import numpy as np

from rtmsphs._types import Array

from . import document, inertia
from .tree import Tree

REMARK = "The inertials, damping and friction of the moving joints were learned by rtmsphs."


def rewritten(source: bytes, tree: Tree, bodies: Array, dynamics: Mapping[str, Array], remark: str) -> bytes:
    """`bodies` has each one's ten parameters, and `dynamics` each joint's value for some attributes.

    A comment holds REMARK and then `remark`, in place of any that an earlier export left in the source.
    """
    parsed = document.parse(source)
    links, joints = document.named(parsed, "link"), document.named(parsed, "joint")
    for j, body in enumerate(tree.bodies):
        for name, parameters in _shared_out(tree, j, bodies[j]).items():
            _set_inertial(parsed, links[name], inertia.moved(parameters, np.linalg.inv(tree.links[name].placement)))
        _set(parsed, joints[body.joint.name], "dynamics", {key: values[j] for key, values in dynamics.items()})
    for node in list(parsed.childNodes):
        if isinstance(node, Comment) and node.data.startswith(f" {REMARK}"):
            parsed.removeChild(node)
    parsed.insertBefore(parsed.createComment(f" {REMARK} {remark.replace('--', '- -')} "), parsed.documentElement)
    return "\n".join(
        ['<?xml version="1.0" encoding="utf-8"?>', *(node.toxml() for node in parsed.childNodes), ""]
    ).encode()


def _shared_out(tree: Tree, body: int, total: Array) -> dict[str, Array]:
    """The links of a body that get new parameters, with those.

    No motion tells its links apart. So the joint's own takes what the others leave, and those are made lighter only
    if that remainder would be impossible.
    """
    own = tree.bodies[body].joint.child
    others = {name: link.inertial for name, link in tree.links.items() if link.body == body and name != own}
    stated, share = np.sum([np.zeros(inertia.COUNT), *others.values()], axis=0), 1.0
    while share and not inertia.is_possible(total - 1.01 * share * stated):
        share /= 2
    lighter = {name: share * part for name, part in others.items() if share < 1 and part[0] > 0}
    return {own: total - share * stated} | lighter


def _set_inertial(parsed: Document, link: Element, parameters: Array) -> None:
    centre = parameters[1:4] / parameters[0]
    element, moments = _child(parsed, link, "inertial"), inertia.moved(parameters, inertia.at(-centre))[4:]
    _set(parsed, element, "origin", {"xyz": centre, "rpy": np.zeros(3)})
    _set(parsed, element, "mass", {"value": parameters[0]})
    _set(parsed, element, "inertia", dict(zip(document.MOMENTS, moments, strict=True)))


def _set(parsed: Document, parent: Element, tag: str, values: Mapping[str, Array]) -> None:
    element = _child(parsed, parent, tag)
    for name, value in values.items():
        element.setAttribute(name, " ".join(f"{number:.10g}" for number in np.ravel(value)))


def _child(parsed: Document, parent: Element, tag: str) -> Element:
    """The element with this tag, which is added on a line of its own if there is none."""
    for element in document.children(parent, tag):
        return element
    before = getattr(parent.previousSibling, "data", "")
    indent = "\n" + before.rpartition("\n")[2] * before.isspace()
    if (last := parent.lastChild) is not None and last.nodeType == last.TEXT_NODE and last.data.isspace():
        parent.removeChild(last)
    element = parsed.createElement(tag)
    for node in parsed.createTextNode(indent + "  "), element, parsed.createTextNode(indent):
        parent.appendChild(node)
    return element
