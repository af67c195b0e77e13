"""A frozen model as C99. CasADi generates the arithmetic, and plain functions are put around it."""

import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from rtmsphs._plants.actuator import actuation_of, realise
from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.model import Model
from rtmsphs._plants.structure import kind_of
from rtmsphs._plants.system import stated
from rtmsphs._saving import files

from ._header import HEADER, header
from ._names import identifier, labels
from ._scalar import casadi
from ._trace import actuator_function, probes, torque_function, trace

_SWING = 0.1  # Radians of the fastest oscillation in a Runge-Kutta step, which then errs by 1e-7 of its size.
_DECAY = 1.0  # Time constants of the fastest decay in a step. The method is stable up to 2.8.
_PROBES = 64

_NUMBER = re.compile(r"(?<![\w.])\d+\.\d*(?:e[-+]?\d+)?")
_LIBM = re.compile(r"\b(a?(?:sin|cos|tan)h?|exp|log|pow|sqrt|fabs|fmin|fmax|copysign)\(")

SOURCE = files.text_format(
    "exported C",
    "/* A plant's model, written by rtmsphs. The header describes it.",
    r".*(?:sum\[i\];\s+}|found\[i\];)\s+}\s*",
)

_SOURCE = Template("""\
/* A plant's model, written by rtmsphs. The header describes it. $checksum */

#include "$include"

#if ${NAME}_EXPORT != $export
#error "The header is from another export than this file. Export the model again."
#endif

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
$asinh
$generated
static void evaluate(const $real *x, const $real *u, $real *dxdt, $real *energy, $real *A, $real *B) {
  /* The copy lets a result overwrite x. The generated code keeps its work in local variables. */
  $real state[${NAME}_STATES], work[1], *results[] = {dxdt, energy, A, B};
  const $real *arguments[] = {state, u};
  for (int i = 0; i < ${NAME}_STATES; i++) state[i] = x[i];
  ${name}_casadi(arguments, results, 0, work, 0);
}

void ${name}_rate(const $real *x, const $real *u, $real *dxdt) {
  evaluate(x, u, dxdt, 0, 0, 0);
}

void ${name}_jacobians(const $real *x, const $real *u, $real *A, $real *B) {
  evaluate(x, u, 0, 0, A, B);
}

$real ${name}_energy(const $real *x) {
  $real energy = 0;
  evaluate(x, 0, 0, &energy, 0, 0);
  return energy;
}
""")

# `name` and `NAME` are the prefixes of the plant, or of the plant with its actuator.
_STEP = Template("""
void ${name}_step(const $real *x, const $real *u, $real dt, $real *next) {
  const $real needed = (dt < 0 ? -dt : dt) / ${NAME}_LONGEST_STEP;
  const long steps = needed < $most ? 1 + (long)needed : 1;
  const $real h = needed < $most ? dt / ($real)steps : ($real)NAN;
  $real point[${NAME}_STATES], rate[${NAME}_STATES], sum[${NAME}_STATES];
  for (int i = 0; i < ${NAME}_STATES; i++) next[i] = x[i];
  for (long k = 0; k < steps; k++) {
    for (int stage = 0; stage < 4; stage++) {
      ${name}_rate(stage ? point : next, u, rate);
      for (int i = 0; i < ${NAME}_STATES; i++) {
        sum[i] = stage ? sum[i] + (stage == 3 ? rate[i] : 2 * rate[i]) : rate[i];
        point[i] = next[i] + (stage == 2 ? h : h / 2) * rate[i];
      }
    }
    for (int i = 0; i < ${NAME}_STATES; i++) next[i] += h / 6 * sum[i];
  }
}
""")

_ACTUATED = Template("""
void ${name}_actuated_rate(const $real *x, const $real *command, $real *dxdt) {
  $real state[${NAME}_ACTUATED_STATES], u[${NAME}_INPUTS], work[1], *results[] = {dxdt + ${NAME}_STATES, u};
  const $real *arguments[] = {state + ${NAME}_STATES, command};
  for (int i = 0; i < ${NAME}_ACTUATED_STATES; i++) state[i] = x[i];
  ${name}_casadi_actuator(arguments, results, 0, work, 0);
  ${name}_rate(state, u, dxdt);
}
""")

# Of the functions that a `Scalar` and its derivatives can call, avr-libc lacks only this one.
_ASINH = Template("""
#ifdef __AVR__
#include <math.h>
/* avr-libc has no inverse hyperbolic sine. This is log(1 + y) with y = |x| + x^2 / (1 + sqrt(1 + x^2)). */
static $real ${name}_arcsinh($real x) {
  const $real size = fabs(x);
  $real result;
  if (size > 100000000.0) { /* The square could overflow, and 1 is nothing beside it. */
    result = log(size) + 0.6931471805599453;
  } else {
    const $real y = size + size * size / (1 + sqrt(1 + size * size));
    const $real sum = 1 + y;
    result = sum == 1 ? y : log(sum) * (y / (sum - 1)); /* The ratio undoes the rounding of the sum. */
  }
  return x < 0 ? -result : result;
}
#undef asinh$suffix
#define asinh$suffix ${name}_arcsinh
#endif
""")

_TORQUE = Template("""
void ${name}_torque(const $real *q, const $real *v, const $real *a, $real *u) {
  $real found[${NAME}_INPUTS], work[1], *results[] = {found};
  const $real *arguments[] = {q, v, a};
  ${name}_casadi_torque(arguments, results, 0, work, 0);
  for (int i = 0; i < ${NAME}_INPUTS; i++) u[i] = found[i];
}
""")


def write_c(
    frozen: Model,
    path: str | os.PathLike[str],
    *,
    single: bool = False,
    states: Iterable[str] | None = None,
    units: Iterable[str] | None = None,
    inputs: Iterable[str] | None = None,
) -> tuple[Path, Path]:
    """Write C99 to `path` and a header beside it, and return both paths. An estimator is frozen first.

    "rig.c" defines `rig_rate`, `rig_jacobians`, `rig_step` and `rig_energy`, which need only libm and allocate nothing.
    `rig_actuated_rate` and `rig_actuated_step` take the command, through the dead band, the delay and the lag. An arm
    also gets `rig_torque`. `single` makes them compute in float. The header quotes the names of the `states` and
    `inputs`, and the states' `units`. FileExistsError refuses to replace a file that is not an unedited export.
    """
    source, include = checked_pair(path)
    traced, name, real = trace(frozen), identifier(source.stem), "float" if single else "double"
    n, m = traced.frozen.structure.states, traced.frozen.structure.inputs
    texts = labels("states", states, n), labels("units", units, n), labels("inputs", inputs, m)

    ca, stem = casadi(), f"{name}_casadi"
    A, B = (ca.jacobian(traced.rate, by).T for by in (traced.x, traced.u))  # CasADi stores columns, and C rows.
    # One function holds what the results share only once, which takes a third less flash than one for each.
    function = traced.function(stem, dxdt=traced.rate, H=traced.energy, A=A, B=B)
    generator = ca.CodeGenerator(stem, {"casadi_real": real, "casadi_int": "int", "with_export": False})
    # These come first, so that the last write of each result is the main function's.
    if inverse := torque_function(traced.frozen, f"{stem}_torque") if traced.frozen.structure.joints else None:
        generator.add(inverse)
    actuation = actuation_of(traced.frozen)
    chain = realise(actuation, m) if any(actuation) else None
    if chain:
        generator.add(actuator_function(chain, f"{stem}_actuator"))
    generator.add(function)
    generated = _with_exits(_in_single(generator.dump()) if single else generator.dump())
    fields = {"name": name, "NAME": name.upper(), "real": real, "include": include.name}
    asinh = _asinh(fields, single) if re.search(r"\basinhf?\(", generated) else ""
    # A crash between the two renames would leave one old file, and this number then stops the compiler.
    export = f"0x{zlib.crc32(generated.encode()):08x}"
    fields |= {"export": export, "checksum": files.CHECKSUM, "most": f"{name.upper()}_MOST_STEPS"}
    code = _SOURCE.substitute(fields, asinh=asinh, generated=generated.strip() + "\n")
    code += _STEP.substitute(fields)
    if chain:
        actuated = {"name": f"{name}_actuated", "NAME": f"{name.upper()}_ACTUATED"}
        code += _ACTUATED.substitute(fields) + _STEP.substitute(fields | actuated)
    code += _TORQUE.substitute(fields) if inverse else ""
    step = _longest_step(traced.frozen, function)
    actuator = (len(chain.A), min(step, _step_under(np.linalg.eigvals(chain.A), _DECAY))) if chain else None
    declarations = header(traced.frozen, name, real, export, step, actuator, *texts)
    files.write((source, SOURCE, code.encode("ascii")), (include, HEADER, declarations.encode("ascii")))
    return source, include


def checked_pair(path: files.Name) -> tuple[Path, Path]:
    """The paths of the source and its header, if both may be written."""
    source = Path(path)
    if source.suffix != ".c":
        raise ValueError(f"{source} is no name for C source. End it in .c; the header is written beside it.")
    # A name that could end the #include, or that compilers read in different ways, is not used for the header.
    stem = source.stem if re.fullmatch(r"[-+. A-Za-z0-9_]+", source.stem) else identifier(source.stem)
    include = source.with_name(f"{stem}.h")
    files.check((source, SOURCE), (include, HEADER))
    return source, include


def _asinh(fields: dict[str, str], single: bool) -> str:
    """The code that stands in for asinh where libm lacks it."""
    code = _ASINH.substitute(fields, suffix="f" if single else "")
    return _in_single(code) if single else code


def _longest_step(frozen: Frozen, function: Any) -> float:
    """The longest Runge-Kutta step that suits the model's region, to two digits. Dry friction is stiffest at rest."""
    structure, X = frozen.structure, probes(frozen, _PROBES)
    X[::2] = kind_of(structure).at_rest(X[::2], stated(frozen).params)
    slopes = np.array([function(x, np.zeros(structure.inputs))[2].full() for x in X])
    rates = np.linalg.eigvals(slopes[np.isfinite(slopes).all(axis=(1, 2))])
    return _step_under(rates, _SWING)


def _step_under(rates: np.ndarray, swing: float) -> float:
    """The longest step for these eigenvalues, in which none turns by more than `swing`."""
    pace = np.max(np.maximum(np.abs(rates.imag) / swing, np.abs(rates.real) / _DECAY), initial=0.0)
    return float(f"{1.0 / max(pace, 1e-30):.2g}")


def _with_exits(code: str) -> str:
    """CasADi computes its results in order, so a call may return after the rate or the energy if it wants no more."""
    for result, later in enumerate(["!res[1] && !res[2] && !res[3]", "!res[2] && !res[3]"]):
        if writes := list(re.finditer(rf"res\[{result}\]\[\d+\] ?=.*\n", code)):
            code = f"{code[: writes[-1].end()]}  if ({later}) return 0;\n{code[writes[-1].end() :]}"
    return code


def _in_single(code: str) -> str:
    """CasADi writes double constants and calls, for which a processor with only a float unit would use software."""

    def constant(match: re.Match[str]) -> str:
        value, limits = float(match[0]), np.finfo(np.float32)
        if value > float(limits.max):
            raise ValueError(
                f"The model has a constant of {value:.3g}, which is beyond single precision. Export it in double, or "
                "learn it in units that keep the states nearer to 1."
            )
        return f"{np.float32(value if value >= float(limits.smallest_subnormal) else 0.0)!s}f"

    return _LIBM.sub(r"\1f(", _NUMBER.sub(constant, code))
