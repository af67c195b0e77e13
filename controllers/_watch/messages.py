"""What a lost loop reports: how it behaves, and the likely causes."""

from .._barriers import Barrier
from .target import Symptom

_SLOW_ACTUATOR = (
    "The actuator may have a delay or a lag that the model lacks: give the estimator input_delay= or input_lag=, in "
    "seconds or as 'learn'."
)
DISTURBED = (
    "The loop is lost: something holds or pushes the plant, or the input does not arrive. The estimator's health() "
    "tells which. The controller carries on when that ends."
)
FALLING = (
    "The loop is lost: the plant is falling from the target at which it started, and no trusted plan brings it "
    "back. The model may know too little yet, which further episodes mend, or the limits may be too tight."
)
NO_PLAN = "No plan that reaches the target has been found: the limits, max_rate or the barriers may rule it out."
UNDERACTUATED = (
    "Energy shaping cannot hold every plant that has fewer inputs than degrees of freedom, such as a cart-pole: use "
    "Planner for those."
)
TOO_WEAK = "Planner can swing a plant to where the input is too weak to push it."
_MOTIONS = {"oscillates": "oscillates", "recedes": "moves away from its target", "stalls": "stays off its target"}
CAUSES = {
    "oscillates": f"{_SLOW_ACTUATOR} Or the model is wrong, or something shakes the plant.",
    "recedes": (
        "The plant may not answer the input as the model says, as with a wrong sign or gain: check the wiring, and "
        "the estimator's health()."
    ),
    "stalls": (
        "The model may lack a force, such as dry friction or a stop, or the input may not reach the plant: check the "
        "estimator's health()."
    ),
}
TOO_TIGHT = "The limits may be too tight for this target: widen them, or choose an easier target."


def broken_barrier(barrier: Barrier) -> str:
    """The message for a barrier that stays broken."""
    return (
        f"The loop is lost: {barrier!r} stays broken, where the model expected it to hold. "
        f"{_SLOW_ACTUATOR} Or the limits are too tight to hold it, or the model is wrong: check its health()."
    )


def unsettled(symptom: Symptom, causes: list[str]) -> str:
    """The message for a loop that does not settle at its target."""
    seen = f"it {_MOTIONS[symptom.motion]}{' with the input saturated' * symptom.saturated}"
    return " ".join([f"The loop is lost: {seen}, where the model expected it to settle.", *causes])
