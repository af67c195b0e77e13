"""`python -m rtmsphs.sims` runs the `rtmsphs` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
