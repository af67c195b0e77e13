"""Findings as the commands word them."""

from collections.abc import Sequence

from rtmsphs._findings import Dialect


class CommandLine(Dialect):
    """A state is called by its column, and an option by its flag."""

    def __init__(self, states: Sequence[str]) -> None:
        self._states = states

    def state(self, index: int) -> str:
        return repr(self._states[index])

    def option(self, name: str) -> str:
        return flag(name)

    def setting(self, name: str, value: str) -> str | None:
        return None if name == "zeros" else f"{flag(name)} {value}"


def flag(option: str) -> str:
    """The command's name for an option of Python's."""
    return "--angle" if option == "angles" else f"--{option.replace('_', '-')}"
