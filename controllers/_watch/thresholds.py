"""The watch's thresholds. Each comment ends with the benchmark, or words from the name of the test, that needs it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BlockPolicy:
    """How long a block is, and which of its steps are sampled."""

    bursts: int = 12  # In a block, which gives its root mean square to a fifth: `control-step`
    recheck: int = 50  # Steps after which its length is computed again, as a model may change: "slow first model"
    swings: float = 0.75  # Periods of the motion seen: the longest block under an untrusted model. `lost-loops`
    past_probe: float = 1.5  # Times the probe's samples, until which that motion is only the probe's: `lost-loops`
    paces: float = 3.0  # A planner's longest block: `lost-loops`
    judging_time: float = 0.002  # Seconds that judging a block may take. For a loop that is paced faster than that,
    paced_steps: int = 400  # the fewest steps in a block: `paced`


@dataclass(frozen=True)
class TrendPolicy:
    """When an error counts as shrinking. Either kind of fall will do."""

    blocks: int = 4  # Unsettled ones in a row. A kick takes one to peak and one to fall: `lost-loops`
    mean_fall: float = 0.05  # Of the error, in a block, between the means of their two halves: `lost-loops`
    steady_fall: float = 1e-3  # Of the error, in the last block, if it fell in every one: "slow swing-up", "friction"


@dataclass(frozen=True)
class SettlingPolicy:
    """When a block is settled. Errors are RMS, in reaches: what the whole input does in the loop's time scale."""

    error: float = 0.1  # Reaches. The law answers it with about a tenth of the input: `lost-loops`
    noise: float = 30.0  # Standard deviations of the noise in the least reach, and so three in `error`: `lost-loops`
    offset: float = 0.05  # Of the first error: a steady offset that is allowed. `lost-loops`
    lag: float = 0.25  # Blocks by which a moving target may be followed, about one time constant: "sine"
    saturated: float = 0.5  # Of the samples at a limit, from which 1 / `noise` reaches count: "just out of reach"
    held: float = 0.25  # Of the samples at a barrier, which excuses the error. Noise hides half of them: "wall"
    filter_change: float = 0.01  # Of the input's limit: a change that is more than rounding. "behind a filter"
    filtered: float = 0.5  # Of the samples so changed in one direction, which excuses the error: "behind a filter"
    barrier_noise: float = 3.0  # Standard deviations of the noise by which a margin may be negative: "wall"
    barrier_depth: float = 0.025  # Of its widest value: by how much more. `energy-cap`
    bandwidth: float = 2.0  # Radians in a pace: a planner's least rate, at which the reach is taken. "planner's sign"
    shortfall: float = 0.5  # Of the predicted fall in a plan's cost: a miss that ends the wait for it. `lost-loops`


@dataclass(frozen=True)
class SymptomPolicy:
    """What a lost loop is said to do, and the two symptoms that are reported before a trend could show."""

    chatter: float = 0.2  # The input's standard deviation over its limit, from which the loop oscillates: "delay"
    runaway: float = 2.0  # Times the first error, or a reach: an offset that grows under full input. "wrong sign"
    upright: float = 0.35  # Radians: the largest first error of a start at the target. `control-suites`
    leaning: float = 0.1  # Radians: the least error that is a fall from there. `control-suites`


BLOCK, TREND, SETTLING, SYMPTOM = BlockPolicy(), TrendPolicy(), SettlingPolicy(), SymptomPolicy()
