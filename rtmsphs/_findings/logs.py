"""The sentences for findings about a log, and about the model that was learned from it."""

_READING = {
    "whole stamps": (
        "Time has no unit and is read as seconds. If it counts another unit, give --time-unit.",
        "Its stamps are whole numbers {step:.3g} apart, as a device counts {unit}.",
    ),
    "time unit": ("Time has no unit and steps by {step:.3g}, so it is read as {unit}. Give --time-unit if it is not.",),
    "unknown unit": (
        "{unit} is no unit of {quantity} that can be converted, so the values are taken as they are.",
        "Convert them to SI units.",
    ),
    "commanded torques": (
        "{columns} are named like commands. Unless those are the torques that acted, choose others with --input.",
    ),
    "no torque": ("The torque of {subject} is always 0. If it is not measured, choose others with --joints.",),
    "damaged bag": ("The bag is damaged: {loss}. Copy it again, if there is a whole one.",),
    "no stamps": ("The messages have no stamps, so the less exact times of their recording are used.",),
    "test log": ("In the test log:",),
}

_SCORES = {
    "test differs": (
        "The test log's error in {subject} is {ratio:.2g} times that on the log learned from.",
        "Its motion or its plant differs: learn from a log that covers both.",
    ),
    "baseline better": (
        "The linear baseline predicts {log} better:",
        "the model's error is {ratio:.3g} times as large.",
        "the model's error is over {bound:,} times as large.",
    ),
    "try identify": ("`rtmsphs identify`, with the same arguments, tries other forms of model and keeps the best.",),
}

LOGS: dict[str, tuple[str, ...]] = _READING | _SCORES
