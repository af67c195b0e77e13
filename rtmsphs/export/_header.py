"""The C header: all that a firmware engineer must know of the model without this library at hand."""

from string import Template

from rtmsphs._plants.frozen import Frozen
from rtmsphs._saving import files

from ._names import comment, numbered, state_names

_MOST_STEPS = 100_000  # Seconds of a small processor's time. A step that needs more was given in the wrong unit.

HEADER = files.text_format(
    "an exported header",
    "/* A plant's model dx/dt = f(x, u), written by rtmsphs.",
    r".*\*[xu]\);\s+#ifdef __cplusplus\s+}\s+#endif\s+#endif\s*",
)

_HEADER = Template("""\
/* A plant's model dx/dt = f(x, u), written by rtmsphs. C99; link with -lm. $checksum
 * The functions allocate nothing and keep no state. A result may overwrite x.
 *
$description
 */

#ifndef ${NAME}_MODEL_H
#define ${NAME}_MODEL_H

#define ${NAME}_EXPORT $export
#define ${NAME}_STATES $states
#define ${NAME}_INPUTS $inputs
#define ${NAME}_INPUT_DELAY $delay
#define ${NAME}_INPUT_LAG $lag
#define ${NAME}_INPUT_DEAD_BAND $band
#define ${NAME}_MOST_STEPS $most
#ifndef ${NAME}_LONGEST_STEP
#define ${NAME}_LONGEST_STEP $step
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* dx/dt. A null u stands for no input, here and below. */
void ${name}_rate(const $real *x, const $real *u, $real *dxdt);

/* The slopes of dx/dt, row by row: A[i * ${NAME}_STATES + j] to x[j] and B[i * ${NAME}_INPUTS + k] to u[k].
 * Either may be null. */
void ${name}_jacobians(const $real *x, const $real *u, $real *A, $real *B);

/* The state dt after x with u held, by equal fourth-order Runge-Kutta steps under ${NAME}_LONGEST_STEP.
 * Angles are not wrapped. The result is NaN if that would take over ${NAME}_MOST_STEPS steps. */
void ${name}_step(const $real *x, const $real *u, $real dt, $real *next);

$actuated
/* The energy H$per. */
$real ${name}_energy(const $real *x);
$torque
#ifdef __cplusplus
}
#endif

#endif
""")

_ACTUATED = Template("""\
/* The same from the command, which acts through the dead band, the delay (as a Pade approximant) and the lag. x holds
 * the plant's states and then the actuator's, which are 0 after commands of 0. */
#define ${NAME}_ACTUATED_STATES $states
#ifndef ${NAME}_ACTUATED_LONGEST_STEP
#define ${NAME}_ACTUATED_LONGEST_STEP $step
#endif
void ${name}_actuated_rate(const $real *x, const $real *command, $real *dxdt);
void ${name}_actuated_step(const $real *x, const $real *command, $real dt, $real *next);
""")

_PROMPT = Template("""\
/* The same from the command, which in this model acts at once and in full. */
#define ${NAME}_ACTUATED_STATES ${NAME}_STATES
#define ${name}_actuated_rate ${name}_rate
#define ${name}_actuated_step ${name}_step
""")

_TORQUE = Template("""
/* The torques u that give the joints the accelerations a, at the positions q and the velocities v. */
void ${name}_torque(const $real *q, const $real *v, const $real *a, $real *u);
""")


def header(
    frozen: Frozen,
    name: str,
    real: str,
    export: str,
    step: float,
    actuator: tuple[int, float] | None,
    states: list[str],
    units: list[str],
    inputs: list[str],
) -> str:
    """The header's text. `states`, `units` and `inputs` are the user's words, or empty.

    `actuator` is the number of its states and the longest step with them, if the model has one.
    """
    structure, delay, lag = frozen.structure, float(frozen.input_delay), float(frozen.input_lag)
    lines = [
        *_table(frozen, states, units, inputs),
        "",
        "Time, and each quantity with no unit here, is in the unit of the data that the model was learned from.",
        "Outside the region of the data the model is an extrapolation."
        if frozen.region
        else "The model does not know which region its data covered, if it had any.",
        "",
    ]
    if band := float(frozen.input_dead_band):
        lines += [
            f"The input has a dead band of {band:.6g}, which the caller must apply to a command c before all else:",
            "  c becomes c - fmax(-band, fmin(c, band))",
            "To undo it, send u + copysign(band, u) for a wanted u other than 0. Only limit - band of a limit acts.",
        ]
    if delay or lag:
        lines += [
            "u is the input that acts, so the caller must apply the delay and the lag to a command c:",
            "  u(t) = c(t - delay)" if not lag else "  du/dt = (c(t - delay) - u) / lag",
        ]
    if actuator:
        lines.append(f"{name}_actuated_rate and {name}_actuated_step do that themselves, and take the command.")
    lines.append(f"The input's delay is {delay:.6g} and its lag is {lag:.6g}.")
    suffix, numbers = "f" * (real == "float"), {"delay": delay, "lag": lag, "band": band, "step": step}
    actuated = _PROMPT.substitute(name=name, NAME=name.upper())
    if actuator:
        sizes = {"states": structure.states + actuator[0], "step": f"{actuator[1]!r}{suffix}"}
        actuated = _ACTUATED.substitute(sizes, name=name, NAME=name.upper(), real=real)
    return _HEADER.substitute(
        {key: f"{value!r}{suffix}" for key, value in numbers.items()},
        description="\n".join(f" * {line}".rstrip() for line in lines),
        name=name,
        NAME=name.upper(),
        real=real,
        export=export,
        actuated=actuated,
        checksum=files.CHECKSUM,
        states=structure.states,
        inputs=structure.inputs,
        most=_MOST_STEPS,
        per=", in J" if structure.joints else ", per unit of the first inertia" * bool(structure.dof),
        torque=_TORQUE.substitute(name=name, real=real) * bool(structure.joints),
    )


def _table(frozen: Frozen, states: list[str], units: list[str], inputs: list[str]) -> list[str]:
    """A line for each state and input."""
    structure, region, d = frozen.structure, frozen.region, frozen.structure.dof or 0
    rows = [["", "Name", "Kind", "Unit", "Region of the data" * bool(region)]]
    for i, letter in enumerate(state_names(structure)):
        angle = i in structure.angles
        kind = "angle" if angle else "state" if not d else "position" if i < d else f"velocity of x[{i - d}]"
        covered = _span(region[0][i], region[1][i]) if region else ""
        rows.append(
            [
                f"x[{i}]",
                states[i] or (structure.joints[i % d] if structure.joints else letter.text),
                kind,
                units[i] or ("rad" if angle else "-"),
                covered,
            ]
        )
    for k, letter in enumerate(numbered("u", structure.inputs)):
        rows.append([f"u[{k}]", inputs[k] or letter.text, "input", "-", ""])
    rows = [[comment(cell) for cell in row] for row in rows]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)) for row in rows]


def _span(low: float, high: float) -> str:
    """Both ends, with digits enough to show the width however far from 0 it lies."""
    digits = 4
    while digits < 17 and max(abs(low), abs(high)) > 10.0 ** (digits - 3) * (high - low) > 0:
        digits += 1
    return f"{low:.{digits}g} to {high:.{digits}g}"
