"""The thresholds that all controllers share. The guard, the watch and the planner each have a file of their own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClockPolicy:
    """How the sample period is estimated. `energy-cap` measures these, as barriers hold for one period."""

    first: float = 0.05  # Of the plant's time scale: the period that the first call assumes
    first_without_scale: float = 0.01  # The same in units of time, for a model with no dynamics yet
    longest_gap: float = 3.0  # Periods. A longer gap counts as this long.
    fall: float = 0.05  # The weight of a gap that is shorter than the period
    ramp_hold: float = 0.25  # Of an input's time from zero to full: the least hold that a barrier allows for


@dataclass(frozen=True)
class EvidencePolicy:
    """When the posterior is acted on, in its standard deviations. `closed-loop` and `energy-cap` measure these."""

    fewest_samples: int = 4  # Before these, probing never ends.
    gain: tuple[float, float] = (
        3.0,
        1.0,
    )  # An input's gain: probing ends above one, and resumes below the other.
    guarded_gain: tuple[float, float] = (5.0, 3.5)  # The same under barriers
    port: float = 2.0  # An entry of G counts in G⁺.
    velocity_zero: float = 3.0  # A velocity's reading at rest differs from 0.
    # An early posterior is overconfident now and then. So a target is refused only where the structure rules it out.
    doubted_target: float = 5.0  # The target is no equilibrium, or needs more than the limits.
    refused_target: float = 100.0


@dataclass(frozen=True)
class ProbePolicy:
    """The square wave, whose level counts doublings. `closed-loop` and `mechanism-swing-up` measure these."""

    first: float = 0.03  # Of an input's limit: the amplitude at level 0
    most: float = 0.5  # Of an input's limit
    top_level: float = 16.0
    slowing: float = 1.4  # The factor on a cycle's length at each level
    longest_quarter: int = 48  # Steps in a quarter of a cycle
    biased_growth: float = 0.15  # Of an input's limit, at each step, if the direction to the target is known
    biased_mix: tuple[float, float] = (0.7, 0.3)  # The shares of that direction and of the wave
    correlation: float = 0.9  # Of an input with a state's changes, above which the level rises only by `slow_rise`
    slow_rise: float = 0.25  # Levels in a cycle
    # The shares of the room to a bound at which the level stays, and falls. The next cycle can go eight times as far.
    room: tuple[float, float] = (0.1, 0.4)
    futile: int = 1000  # Steps in a row before the warning: twenty times what a sound rig takes, even under barriers


@dataclass(frozen=True)
class LoadPolicy:
    """When an outside force is cancelled. Times are in radians of the plant's motion. `events` measures these."""

    steady: float = 0.25  # Of the force: its greatest distance from its running mean
    wait: float = 1.0  # The time for which it must have been steady
    smoothing: float = 0.25  # The time constant of that mean
    memory: float = 4.0  # The time constant of the force that is cancelled, against which a change is judged
    changed: float = 0.6  # Of that force: the change that ends the cancelling. A blocked plant doubles it.
    back_off: float = 8.0  # The factor on `wait` after a force has grown by being cancelled


@dataclass(frozen=True)
class TargetPolicy:
    """When the model is read at the target, and how a swing-up nears it. `closed-loop` and `swing-up` measure these."""

    # A posterior changes with the logarithm of its samples, so the reviews grow rarer.
    review_spacing: int = 4  # The steps so far, over those until the next review
    rarest_review: int = 2000  # Steps, for a plant that changes
    soonest_review: int = 20  # Steps after a new target, which may be reassigned at every step
    least_travel: float = 30.0  # Standard deviations of the state. Gains for a shorter way would amplify the noise.
    rounding: float = 2e-3  # The relative error of a target that is typed to three or four digits
    clearance: float = 0.2  # Of a ridge's height. With just the ridge's energy the plant would stop on top of it.
    pumping: float = 0.5  # Of the missing energy: what one step supplies


@dataclass(frozen=True)
class PortPolicy:
    """How the gains of an underactuated plant are chosen. `test_one_input_steers_more_states_than_it_drives` tests it.

    A growth rate is in units of the plant's fastest mode. Prices are shares of the settling time.
    """

    stable: float = 1e-7  # The least rate of decay
    gain_price: float = 0.02  # For a unit of the spring or of the damper
    growth_price: float = 1e3  # For a unit of growth rate on the way to the target
    response: float = 0.25  # Time constants of the slowest mode, in which it falls by a fifth: the loop's response time
    slowest: float = 10.0  # Half periods of the plant. A loop with a longer response time is as good as unstable.


@dataclass(frozen=True)
class GainPolicy:
    """The search of `tune_gains`. No benchmark measures these."""

    widest: float = 8.0  # The factor on each gain. Roll-outs have no sensor noise, so nothing else limits them.
    first_step: float = 0.25  # Rprop's, in the gains' logarithms
    steps: tuple[float, float] = (1e-3, 0.5)  # Its least and its greatest
    duration: int = 60  # Sample periods in a roll-out, by default
    most_ticks: int = 100  # Steps in a roll-out
    driven: float = 3.0  # Standard deviations of an entry of G, from which its state has no weight by default


CLOCK, EVIDENCE, PROBE = ClockPolicy(), EvidencePolicy(), ProbePolicy()
LOAD, TARGET, PORTS, GAINS = LoadPolicy(), TargetPolicy(), PortPolicy(), GainPolicy()
