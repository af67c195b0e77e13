"""Outside forces: when to raise the alarm, and tracking a force while the model stands still.

When the filter is seen to lack a force, z gains a jump along that force's signature, and its forces walk at random from
then on. Meanwhile z's head is independent of the rest, so no sample moves it.
"""

import numpy as np

from rtmsphs._types import Array

from .factor import add_variance, variance
from .inputs import LOOKBACK, age
from .jit import inner
from .lanes import assign
from .layout import FORCED, GAIN, MARK, MEAN, MEASURED, TIME, UNKNOWN, Filter
from .signatures import clear, lacking, likeliest, recall

_BEFORE = 8.0  # Spans of the test's memory before an alarm, in which the force may have acted unseen.
_CALM = 5.0  # Memories for which it must be gone.
_ALARM, _JUMP = 5.0, 3.0  # Standard errors from which a force is real, and one that is tracked has jumped.
_WALK = 0.1  # The share of itself by which a force is expected to change in a radian.
_GROSS = 3.0  # Times the usual force. No validated model is so wrong, even in a new state. An end stop is so hard.
_PROOF = 64.0  # Samples, at least, in which a model proves itself.
_MOST_VALIDATED = 3.0  # Times that, beyond which it gains nothing. A model so sound may widen its region once.
_LARGEST = 30.0  # Times the usual force. A larger jump would only lose the state.


@inner
def _widen(f: Filter, j: int, deviation: float, lately: bool) -> None:
    """Let force j have jumped by so much: just now, or `lately`, so that the states have felt it."""
    head, size = f.settings[0]["head"], f.settings[0]["size"]
    change = f.vectors[GAIN, head:size]
    for i in range(len(change)):
        change[i] = deviation * (f.signatures[j, i] if lately else i == j)
    add_variance(f.factor, head, size, f.vectors[GAIN])


@inner
def _jump(f: Filter, least: float) -> None:
    """Widen each force by what the test has seen, and by `least` times the usual force if that is more."""
    for j in range(len(f.axes)):
        usual = f.axes[j]["usual"]
        deviation = min(max(2.0 * lacking(f, j, 0.0), least * usual), _LARGEST * usual)
        _widen(f, j, deviation, True)
        _widen(f, j, deviation, False)
    clear(f)


@inner
def switch(f: Filter, mode: int) -> None:
    """Begin or end tracking, as the new mode asks."""
    head, size, before = f.settings[0]["head"], f.settings[0]["size"], f.status[0]["mode"]
    f.status[0]["mode"] = mode
    if mode and not before:
        for j in range(head):
            assign(f.vectors[GAIN, head:size], 1.0, f.factor[j, head:])
            add_variance(f.factor, head, size, f.vectors[GAIN])
            for i in range(head, size):
                f.factor[j, i] = 0.0
        _jump(f, 1.0)
        f.status[0]["calm"] = 0.0
    elif before and not mode:
        for i in range(head, head + len(f.axes)):
            f.vectors[MEAN, i] = 0.0
            for j in range(head, size):
                f.factor[j, i] = 0.0
        clear(f)


@inner
def take_input(f: Filter, rows: Array, k: int) -> None:
    """Before a step: an input that is not known becomes 0, and the forces stand for it while it may act."""
    settings, status, row = f.settings[0], f.status[0], rows[k % len(rows)]
    first, mode = MEASURED + settings["states"], status["mode"] & FORCED | status["zeroing"]
    if status["fresh"]:
        mode &= ~FORCED
    for i in range(first, first + settings["inputs"]):
        if np.isnan(row[i]):
            z, step = f.vectors[MEAN], 0.0 if status["fresh"] else -age(rows, k - 1, k)
            delay = z[settings["delay_at"]] if settings["delay_at"] else settings["delay"]
            lag = z[settings["lag_at"]] if settings["lag_at"] else settings["lag"]
            # A smooth input is interpolated from the samples around it.
            late = max(delay, 0.0) + 5.0 * max(lag, 0.0) + (0.0 if settings["held"] else 3.0 * step)
            row[i], status["blind"], status["blind_at"] = 0.0, row[TIME] + late, k
        elif row[i] != 0.0 and not status["driven"]:  # Free swings proved nothing about the input.
            status["driven"], status["trusted"], status["validated"] = 1, 0, 0.0
    if status["blind_at"] >= status["first"] and not status["fresh"]:
        mode |= UNKNOWN * (status["blind_at"] == k or rows[(k - 1) % len(rows), TIME] < status["blind"])
        if status["blind_at"] == k and not settings["held"]:
            rows[(k - 1) % len(rows), MARK] = int(rows[(k - 1) % len(rows), MARK]) | UNKNOWN
    switch(f, mode)


@inner
def _novelty(f: Filter) -> float:
    """How far out the state is, in half-widths of those that the model was learned on, and at least 1."""
    farthest = 1.0
    for i in range(len(f.sensors)):
        distance = f.state[0, i] - f.sensors[i]["centre"]
        if f.sensors[i]["angle"]:
            distance -= 2.0 * np.pi * np.rint(distance / (2.0 * np.pi))
        farthest = max(farthest, abs(distance) / f.sensors[i]["spread"])
    return farthest


@inner
def _tolerance(f: Filter, j: int) -> float:
    """The force that may be the model's own error."""
    return f.axes[j]["tolerance"] * f.axes[j]["usual"] + f.axes[j]["stiction"]


@inner
def note_misfit(f: Filter) -> None:
    """Sum the powers of what the test shows beyond chance, from which a retune sets its tolerance."""
    j = likeliest(f)
    share = min(max(lacking(f, j, _ALARM), 0.0) / f.axes[j]["usual"], _LARGEST)
    f.axes[j]["squares"] += share * share
    f.axes[j]["fourths"] += share**4


@inner
def decide(f: Filter, rows: Array, k: int, step: float, lost: bool) -> None:
    """After a live step, which may have `lost` the state: raise the alarm, follow the force, or find it gone."""
    status, head, memory = f.status[0], f.settings[0]["head"], recall(f, step)
    for j in range(len(f.axes) if lost else 0):
        f.axes[j]["pull"] += f.axes[j]["doubtful"]
    mode, j, calm = status["mode"], likeliest(f), True
    beyond = lacking(f, j, _ALARM) - _tolerance(f, j)
    alarm, gross = beyond > 0.0, beyond > _GROSS * f.axes[j]["usual"]
    if mode:
        if lost or lacking(f, j, _JUMP) > 0.0:
            _jump(f, 1.0 * lost)
            if alarm:
                status["calm"] = 0.0
        for j in range(len(f.axes)):
            force, tolerance = abs(f.vectors[MEAN, head + j]), _tolerance(f, j)
            calm = calm and force <= tolerance + np.sqrt(variance(f.factor, head + j))
            size = force + min(tolerance, f.axes[j]["usual"])
            _widen(f, j, _WALK * size * np.sqrt(step * f.settings[0]["pace"]), False)
        status["calm"] = status["calm"] + step if calm else 0.0
        if status["calm"] > _CALM * memory:
            switch(f, mode & ~FORCED)
    elif not (alarm and (status["validated"] >= _novelty(f) or (gross and status["trusted"]))):
        # Until the model has been validated, and longer for a new state, a large innovation is learned from.
        progress = min(step * f.settings[0]["pace"] / f.settings[0]["proof"], 1.0 / _PROOF)
        progress *= f.axes[j]["tolerance"] < np.inf
        status["validated"] = 0.0 if alarm else min(status["validated"] + progress, _MOST_VALIDATED)
        status["trusted"] |= status["validated"] >= 1.0
    else:
        switch(f, FORCED)
        j = k
        while j > max(status["first"], k - LOOKBACK) and age(rows, j - 1, k) > -_BEFORE * memory:
            j -= 1
            rows[j % len(rows), MARK] = int(rows[j % len(rows), MARK]) | FORCED
    rows[k % len(rows), MARK] = mode | status["mode"]
