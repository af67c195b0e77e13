"""`rtmsphs identify`."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from .log_options import Options, model_option, result_option, with_options


@with_options
def identify(
    options: Options,
    hidden_states: Annotated[
        int | None, model_option(metavar="COUNT", min=0, help="States beyond the measured ones.")
    ] = None,
    jobs: Annotated[int | None, result_option(min=1, help="Processes. Default: one for each core, up to 8.")] = None,
) -> None:
    """Find the form of model that predicts a log best, and learn it. Whatever is not given is chosen."""
    from rtmsphs._identify.choose import choose  # It loads joblib and scipy.signal.

    from .learn import learn

    # The reader has already moved an input that was stated to come after.
    timing = None if options.reading.input_after is None else False
    given = replace(options.choices, hidden_states=hidden_states, input_after=timing)
    search = partial(choose, reading=_arguments(options), given=given, horizon=options.horizon, jobs=jobs)
    learn(replace(options, choices=given), "identify", search)


def _arguments(options: Options) -> dict[str, Any]:
    """Those with which `read_log` reads the same log."""
    given = options.reading.given
    given |= {name: ",".join(value) for name, value in given.items() if isinstance(value, list) and len(value) == 1}
    return {"source": options.files[0] if len(options.files) == 1 else options.files, **given}
