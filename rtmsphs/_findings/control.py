"""The sentences of a controller whose loop is lost: what it does, and the likely causes."""

_LOST, _EXPECTED = "The loop is lost:", "where the model expected it to settle."
_UNHELD = "The target {target} cannot be held"
_SLOW_ACTUATOR = (
    "The actuator may have a delay or a lag that the model lacks: give the estimator input_delay= or input_lag=, in "
    "seconds or as 'learn'."
)

CONTROL = {
    "oscillates": (f"{_LOST} it oscillates, {_EXPECTED}",),
    "recedes": (f"{_LOST} it moves away from its target, {_EXPECTED}",),
    "stalls": (f"{_LOST} it stays off its target, {_EXPECTED}",),
    "falls": (
        f"{_LOST} the plant is falling from the target at which it started, and no plan brings it back.",
        "The model may know too little yet, which further episodes mend, or the limits may be too tight.",
    ),
    "pushed": (
        f"{_LOST} something holds or pushes the plant, or the input does not arrive.",
        "The estimator's health() tells which. The controller carries on when that ends.",
    ),
    "broken barrier": (
        f"{_LOST} {{subject}} stays broken, where the model expected it to hold. {_SLOW_ACTUATOR}",
        "Or the limits are too tight to hold it, or the model is wrong: check its health().",
    ),
    "saturated": ("The input is saturated.",),
    "slow actuator": (_SLOW_ACTUATOR, "Or the model is wrong, or something shakes the plant."),
    "wrong gain": (
        "The plant may not answer the input as the model says, as with a wrong sign or gain: check the wiring, and "
        "the estimator's health().",
    ),
    "missing force": (
        "The model may lack a force, such as dry friction or a stop, or the input may not reach the plant: check the "
        "estimator's health().",
    ),
    "tight limits": ("The limits may be too tight for this target: widen them, or choose an easier target.",),
    "weak input": ("Planner can swing a plant to where the input is too weak to push it.",),
    "underactuated": (
        "Energy shaping cannot hold every plant that has fewer inputs than degrees of freedom, such as a cart-pole: "
        "use Planner for those.",
    ),
    "no plan": (
        "No plan that reaches the target has been found: the limits, max_rate or the barriers may rule it out.",
    ),
    "chosen options": ("Try the planner's own {options} too.",),
    "no equilibrium": (
        f"{_UNHELD}: it is not an equilibrium, since state {{state}} changes there at the rate {{rate:.3g}} and no "
        "input can cancel that. Choose a target at rest, where the unactuated forces balance.",
    ),
    "beyond the limits": (
        f"{_UNHELD}: it needs input {{input}} at {{needed:.3g}}, outside the limits ({{low:g}}, {{high:g}}).",
        "Widen the limits or move the target.",
    ),
    "no minimum": (
        f"{_UNHELD} by energy shaping: the energy has no minimum there along a coordinate that no input acts on, or "
        "no input can damp it. Choose another target, or use Planner.",
    ),
}
