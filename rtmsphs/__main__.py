"""`python -m rtmsphs` runs the `rtmsphs` command."""

from .tools.commands import main

if __name__ == "__main__":
    raise SystemExit(main())
