"""The posterior and the trail as plain data, and back with every array checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtmsphs._plants.checks import HUGE
from rtmsphs._saving.validation import array, need, whole

from .posterior import Posterior
from .rows import MAX_SKIPPED, WIDTH, Blocks, Nodes, Trail


def export(posterior: Posterior, trail: Trail) -> dict[str, Any]:
    """`factor` has the rows of U's triangle end to end, on every device."""
    return {
        "nodes": posterior.nodes._asdict(),
        "blocks": posterior.blocks._asdict(),
        "targets": posterior.targets,
        "factor": posterior.device.square(posterior.upper, posterior.size)[_triangle(posterior.size)],
        "trail": trail._asdict(),
    }


def restore(blank: Posterior, tree: Mapping[str, Any]) -> tuple[Posterior, Trail]:
    """The inverse of `export`. `blank` is the estimator's prior, whose tables have the right shapes."""
    nodes, blocks = Nodes(*_columns(blank.nodes, tree["nodes"])), Blocks(*_columns(blank.blocks, tree["blocks"]))
    count, size = len(nodes.x), blocks.measured.size
    array("node", blocks.node, (None, WIDTH), np.int64, 0, count - 1)
    need((np.diff(blocks.node) >= 0).all() and (np.diff(blocks.node[:, -1]) > 0).all(), "its rows are out of order")
    targets, factor = array("targets", tree["targets"], (size,)), tree["factor"]
    factor, upper = array("factor", factor, (size * (size + 1) // 2,)), np.zeros((size, size))
    upper[_triangle(size)] = factor
    need((upper.diagonal() > 0).all(), "factor has a pivot that is not positive")
    posterior = replace(blank, nodes=nodes, blocks=blocks, targets=targets, upper=blank.device.store(upper))
    return posterior, _trail(tree["trail"], count, *nodes.ports.shape[1:])


def _triangle(size: int) -> np.ndarray:
    return ~np.tri(size, k=-1, dtype=bool)


def _columns(like: Nodes | Blocks, saved: Mapping[str, Any]) -> list[Any]:
    count = len(saved[like._fields[0]])
    return [array(name, saved[name], (count, *c.shape[1:]), c.dtype.type) for name, c in like._asdict().items()]


def _trail(saved: Mapping[str, Any], nodes: int, n: int, m: int) -> Trail:
    node = array("trail's node", saved["node"], (None,), np.int64, 0, nodes - 1)
    last = array("trail's last", saved["last"], (1,), float, -np.inf, HUGE)
    times = array("trail's times", saved["times"], node.shape, float, -HUGE, last[0])
    need(len(node) < WIDTH and (np.diff(node) > 0).all() and (np.diff(times) > 0).all(), "its trail is out of order")
    return Trail(
        node,
        times,
        array("trail's inputs", saved["inputs"], (len(node), m)),
        array("trail's x", saved["x"], (n,)),
        last,
        array("trail's pending", saved["pending"], (m,)),
        whole("trail's skipped", saved["skipped"], 0, MAX_SKIPPED + 1),
    )
