"""The sentences of each kind of finding.

A field is the finding's `subject`, its `remedy`, or one of its figures. A sentence is left out if the finding lacks one
of its fields.
"""

from .control import CONTROL
from .logs import LOGS

_PASSED_OVER = "Those readings are passed over:"
_WHEN, _UNLEARNED = "from t = {start:.6g} {end:until}", "Those samples are not learned from."
_TRIAL = "Use {remedy}: in a trial it cut the prediction error from {before:percent} to {after:percent}."

SENSORS = {
    "clipped": (f"The sensor of {{subject}} clips at {{rails:.4g}}. {_PASSED_OVER} widen its range.",),
    "frozen": (
        "The sensor of {subject} is frozen, and has been for {seconds:.3g} s.",
        f"{_PASSED_OVER} check its wiring.",
    ),
    "froze": (f"The sensor of {{subject}} froze for {{seconds:.3g}} s. {_PASSED_OVER} check its wiring.",),
    "reversed": (
        "The sensor of {subject} has the opposite sign to the rate of {position:state}.",
        "The model allows for it, but negate it.",
    ),
    "not radians": ("{subject} is in {option:option}, but seems to be in degrees or counts. Convert it to radians.",),
    "wraps": (
        "The sensor of {subject} jumps by {jump:.4g} across its whole range, as a counter does that wraps.",
        "Unwrap it, or if the jump is one turn, give it in radians and list it in {option:option}.",
    ),
    "moved zero": (
        "The zero of {subject} has likely moved by {zero:.3g} since the model was learned. Reset that sensor.",
        "Or resume with {remedy}.",
    ),
    "spikes": ("More than a tenth of the measurements look like spikes: check the sensors.",),
    "coarse clock": (
        "The time stamps are {dtype}, which is too coarse: at t = {time:.6g} they come in steps of {resolution:.2g},",
        "and the samples are {step:.2g} apart. Keep t as float64 from the clock on.",
    ),
}

DISTURBANCES = {
    "force": (f"An outside force, such as a knock, a hand or an end stop, acted {_WHEN}.", _UNLEARNED),
    "steady": (f"A steady outside force, such as a push or a load, acted {_WHEN}.", _UNLEARNED),
    "silent": (f"The input did not arrive {_WHEN}: check the motor's power and its driver.", _UNLEARNED),
    "zero": (f"The plant seemed to be under an outside force {_WHEN}.", _UNLEARNED),
    "change": ("The plant changed at t = {start:.6g}, as with a new load. The model has followed it.",),
    "return": ("From t = {start:.6g} the plant was as before its last change, and that model is back.",),
}

MISSING_FORCES = {
    "unexplained": (
        "The structure leaves {share:.1%} of the motion unexplained, and the drift's error bars are widened to cover "
        "that.",
    ),
    "dry friction": ("It looks like dry friction.", _TRIAL),
    "friction curve": ("It depends on the velocity.", _TRIAL),
    "inertia": ("It looks like an inertia that is coupled or changes with the pose.", _TRIAL),
    "delay": ("The input seems to act late.", _TRIAL),
    "lag": ("The actuator seems slow.", _TRIAL),
    "angle": ("It is not periodic in an angle: each in {option:option} must be in radians, and wind no spring.",),
    "state": ("It depends on the state in a way that this structure has no term for.",),
    "input": (
        "It depends on the input: look for a dead zone, saturation, or a gain that changes with the state.",
        _TRIAL,
    ),
    "no better": ("The option for that predicts little or no better.",),
}

MODEL = {
    "few samples": ("There are too few samples to judge by.",),
    "no torques": (
        "Nothing has been learned yet. That takes every joint's position and torque, more than 4 times a second, "
        "with t in seconds.",
    ),
    "stood still": ("Nothing is known of the motion of {subject}, which stood still: excite the plant more.",),
    "loose parameters": ("The data have not pinned down {subject}: excite the plant more.",),
    "loose joints": ("These joints need more motion: {subject}. controllers.excitation gives a motion that will do.",),
    "outside": ("The state is outside the region learned so far: the model extrapolates here.",),
    "poor predictions": (
        "Predictions miss by too much: the model has seen too little, the plant has changed or was disturbed, or the "
        "structure lacks something.",
    ),
    "poor torques": (
        "The torques miss by too much, most at {subject}. Check that the joints have the URDF's order, zeros and "
        "signs, that angles are in radians, that gravity points the right way, and that the torques include it.",
    ),
    "large innovations": ("The innovations are too large: the plant has changed, or the structure lacks something.",),
    "small innovations": ("The innovations are too small: the noise is set too high, so the error bars are too wide.",),
    "correlated innovations": (
        "The innovations are not white: look for a delay, dry friction, a missing state or a filtered sensor.",
    ),
}

SENTENCES: dict[str, tuple[str, ...]] = SENSORS | DISTURBANCES | MISSING_FORCES | MODEL | LOGS | CONTROL
