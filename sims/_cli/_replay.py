"""`rtmsphs replay`."""

import typer

from rtmsphs.logs._files import open_log, read_test
from rtmsphs.logs._replay import Session, draw, report, review, set_up, summary, verdict

from ._log_options import Options, with_options


@with_options
def replay(options: Options) -> None:
    """Learn a model from a log, in one pass. With no columns named, the evident ones are used."""
    learn_once(options, "replay")


def learn_once(options: Options, command: str) -> None:
    """Stream the log through one estimator, and report."""
    figure, live = options.checked_figure(command), options.files == ["-"]
    with open_log(options.files, options.reading) as stream:
        session = Session(stream, lambda head: set_up(head, options.choices, stream.note))
        test = read_test(stream, options.files, options.test, options.reading)
        try:
            session.learn()
        except ValueError:
            if options.save and live and session.samples:
                session.save(options.save)  # A live stream cannot be run again.
            raise
    if options.save:
        session.save(options.save)
    found = review(session, test, options.horizon)
    health = verdict(session, found)
    data = report(session, found, health)
    if figure:
        draw(session, found, figure)
    options.tell(data, summary(session, data, health), figure)
    if session.interrupted and not live:
        raise typer.Exit(130)
