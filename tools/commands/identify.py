"""`rtmsphs identify`."""

from dataclasses import asdict, replace
from typing import Annotated, Any

from rtmsphs.logs._files import open_log, read_test
from rtmsphs.logs._reading import Reading

from .log_options import Options, model_option, result_option, with_options
from .outputs import saved_first
from .replay import learn_once


@with_options
def identify(
    options: Options,
    hidden_states: Annotated[
        int | None, model_option(metavar="COUNT", min=0, help="States beyond the measured ones.")
    ] = None,
    jobs: Annotated[int | None, result_option(min=1, help="Processes. Default: one for each core, up to 8.")] = None,
) -> None:
    """Find the form of model that predicts a log best, and learn it. Whatever is not given is chosen."""
    from rtmsphs.logs._identify import Given, identify_log

    if options.choices.resume:  # A saved model leaves nothing to choose.
        learn_once(options, "identify")
        return
    figure = options.checked_figure("identify")
    with open_log(options.files, options.reading) as stream:
        test = read_test(stream, options.files, options.test, options.reading)
        log = stream.whole()
    choices = {name: value for name, value in vars(options.choices).items() if name != "resume"}
    # The reader has already moved an input that was stated to come after.
    given = Given(**choices, hidden_states=hidden_states, input_after=False if options.timing_given else None)
    found = identify_log(log, stream.name, _arguments(options), given, options.horizon, test, jobs)
    with saved_first(options.save, found.save) as saved:
        if figure:
            found.draw(figure)
        replace(options, save=saved).tell(found.as_json(), str(found), figure)


def _arguments(options: Options) -> dict[str, Any]:
    """Those with which `read_log` reads the same log."""
    defaults = asdict(Reading())
    given = {name: value for name, value in asdict(options.reading).items() if value != defaults[name]}
    given |= {name: ",".join(value) for name, value in given.items() if isinstance(value, list) and len(value) == 1}
    return {"source": options.files[0] if len(options.files) == 1 else options.files, **given}
