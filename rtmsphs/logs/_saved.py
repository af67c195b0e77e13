"""What a saved model tells without being loaded: the kind of its structure, and how its log was read."""

from typing import Any

_TIMING, _AFTER = "input_timing", "after"
RESUMED_AFTER = "Each row's input is taken as applied after it, as for the saved model. If not, give --input-before."


def structure_kind(saved: dict[str, Any]) -> str | None:
    """Of a file as `archive.read` gives it, such as "arm", or "functions" if the file cannot hold J, R and G."""
    kind: str | None = saved.get("structure", {}).get("kind")
    return kind


def timing_labels(input_after: bool) -> dict[str, list[str]]:
    """The labels that record whether each row of the log held the input that was applied after it."""
    return {_TIMING: [_AFTER]} if input_after else {}


def was_input_after(saved: dict[str, Any]) -> bool:
    """Whether the model was saved with those labels."""
    labels = saved.get("labels")
    return isinstance(labels, dict) and labels.get(_TIMING) == [_AFTER]
