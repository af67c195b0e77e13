"""A frozen model as a CasADi function."""

from typing import Any

from rtmsphs._plants.actuator import actuation_of, realise
from rtmsphs._plants.model import Model
from rtmsphs._saving import files

from ._scalar import casadi
from ._trace import actuator_function, torque_function, trace


def _serialized(*names: str) -> str:
    """Names as CasADi stores them in a row: each after its length, with two letters for a byte."""
    data = b"".join(len(name).to_bytes(4, "little") + name.encode() for name in names)
    return "".join(chr(97 + byte % 16) + chr(97 + byte // 16) for byte in data)


# The format has no comments, so ours are known by the names of the function, its arguments and its result.
_SIGNATURES = (("rate",), ("x", "u"), ("dxdt",)), (("torque",), ("q", "v", "a"), ("u",))
_ANY_SIGNATURE = "|".join("[a-p]*?".join(_serialized(*names) for names in signature) for signature in _SIGNATURES)
FUNCTION = files.text_format("an exported CasADi function", "jhpnnagiieah", rf"[a-p]{{,200}}(?:{_ANY_SIGNATURE})[a-p]*")


def to_casadi(frozen: Model, *, torque: bool = False, actuator: bool = False) -> Any:
    """A `casadi.Function` (x, u) -> dx/dt, in symbols that CasADi can differentiate. An estimator is frozen first.

    As in `frozen(x, u)`, u is the input that acts. With `actuator` it is the command, which acts through the model's
    dead band, delay and lag, and x has the states of the last two after the plant's.

    With `torque` it is the inverse, (q, v, a) -> u, of an arm or any other fully driven mechanism.
    """
    traced = trace(frozen)
    if torque and actuator:
        raise ValueError("A delay and a lag have no inverse. Leave out torque or actuator.")
    if actuator and any(actuation := actuation_of(traced.frozen)):
        ca, chain = casadi(), realise(actuation, traced.u.numel())
        z, command = ca.SX.sym("z", len(chain.A)), ca.SX.sym("u", traced.u.numel())
        change, acting = actuator_function(chain, "actuator")(z, command)
        rate = ca.vertcat(ca.substitute(traced.rate, traced.u, acting), change)
        traced = traced._replace(x=ca.vertcat(traced.x, z), u=command, rate=rate)
    if torque:
        if (inverse := torque_function(traced.frozen, "torque")) is None:
            raise ValueError("Only a mechanism with an input for each position has torques. Leave torque out.")
        return inverse
    return traced.function("rate", dxdt=traced.rate)


def write_function(function: Any, path: files.Name) -> None:
    """Write the file that `casadi.Function.load` opens. CasADi's own `save` says nothing if the disk is full."""
    serializer = casadi().StringSerializer()
    serializer.pack(function)
    files.write((path, FUNCTION, serializer.encode().encode()))
