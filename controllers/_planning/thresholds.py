"""The planner's thresholds and default weights. `pace.py` defines their units, the pace and the reach.

They were chosen on cart-poles, rotary pendulums and arms of a dozen sizes and limits. The mean time to the top is flat
around these values.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class CostPolicy:
    """The running cost, where a position's error of one reach costs 1. `mechanism-swing-up` measures these."""

    angle: float = 4.0  # 2 - 2 cos e is only 4 at half a turn, and must still outweigh the moves that a swing needs.
    rate: float = 0.05  # Enough that spinning for ever, which passes the goal at every turn, does not pay
    effort: float = 0.005  # On the square of the input's share of its limit
    caution: float = 0.15  # The same, added where the model knows nothing
    ramp: float = 0.01  # On the square of the share of its largest rate at which an input changes
    smoothing: float = 0.2  # Paces. An input that the user's cost leaves free pays as if for its change in this time.
    strip: float = 0.03  # Of the change that one reach makes in a barrier's margin: the strip in which a plan pays
    barrier: float = 2.0  # For crossing all of that strip


@dataclass(frozen=True)
class ReservePolicy:
    """The input that a plan leaves to feedback, without which an unstable plant falls. `events` measures these."""

    free: float = 0.7  # Of the way from the holding input to a limit. Beyond it, a future input costs extra.
    free_rate: float = 0.8  # Of its largest rate: the most at which a future input changes
    least_weight: float = 0.1  # On the excess, under an exact model
    model_error: float = 0.02  # Of what the inputs can do: the error that adds 1 to that weight, up to 1 in all


@dataclass(frozen=True)
class TerminalPolicy:
    """What a plan pays for its last state. `mechanism-swing-up` and `control-suites` measure these."""

    knee: float = 0.2  # The regulator's cost to go holds only near the goal, so beyond this it flattens to a logarithm.
    arrives: float = 0.01  # The cost to go of a plan that ends at the goal: about a tenth of a reach from it
    energy: float = 3.0  # To lack all the energy that the way takes costs this squared.
    energy_slack: float = 0.02  # Of that energy: a lack that is free, as the cost to go then says more
    energy_from: float = 1e-2  # Of the knee: the cost to go below which no energy is lacking
    moving: float = 1e-3  # What the user's cost must gain from motion, for a plan not to end at rest


@dataclass(frozen=True)
class ScalePolicy:
    """The pace and the reach. `planner-oscillators` and `control-suites` measure these."""

    # An error of 1 / 30 of a position's reach, or 1 / 5 of a rate's, asks for the whole input. Noise may ask a tenth.
    position_noise: float = 300.0  # The least reach, in multiples of the noise
    rate_noise: float = 60.0
    farthest: float = 30.0  # Reaches that a state may have to go. One that hardly moves would get all the weight.
    samples: int = 20  # The least pace, in periods. Feedback is about six times faster than the pace.
    ramps: float = 2.0  # The same, in times that an input needs from zero to full
    growth: float = 1e3  # The factor of growth beyond which the linearised plant says nothing of the real one
    unstable: float = 0.3  # The growth rate times the pace, from which the plant falls from its goal


@dataclass(frozen=True)
class HorizonPolicy:
    """A plan's length and its steps. `mechanism-swing-up` and `planner-cost` measure these."""

    paces: float = 3.2  # The usual horizon: a push, a swing back and the catch
    shortest: float = 0.5  # Paces. A user's horizon that is shorter cannot see the goal.
    longest: int = 2  # Usual horizons. Longer plans of an unstable plant are so ill-conditioned that they find less.
    knots: int = 32  # In the usual horizon
    most_knots: int = 128  # In a user's
    widest_turn: float = 0.7  # Radians of the fastest oscillation or angle in one step: nine steps a cycle
    finest: float = 2 / 3  # Of the usual step: the shortest, for angles that spin
    kept_step: tuple[float, float] = (0.8, 1.25)  # The ratios of the step wanted to the one in use that change nothing
    kept_period: tuple[float, float] = (0.2, 5.0)  # Likewise for the sample period, which the first call has to guess


@dataclass(frozen=True)
class ReviewPolicy:
    """When the objective is taken from the model again, and how far that is trusted. `real-time` measures these."""

    ageing: float = 0.2  # Of the model's age, as a posterior changes with its logarithm: the usual time between reviews
    soonest: float = 0.25  # Paces
    rarest: int = 8  # Paces, for a plant that changes
    pushed: float = 0.5  # Radians by which an angle's error may grow until the next review
    faster: float = 1.25  # The factor by which a plan's greatest speed may
    memory: int = 16  # Calls over which the distance and the noise are medians, so that one wild state changes neither
    trusted: float = 0.9  # The trust, from 0 to 1, from which a model's plans are taken as true
    sure: float = 0.99  # From this trust on, longer plans are worth their time, and the uncertainty along one is not.
    goal_knots: int = 4  # The goal counts in the trust as so many knots.
    readings: int = 6  # Knots of a plan at which the model's covariance is read, as it is costly and smooth


@dataclass(frozen=True)
class WorkPolicy:
    """How much a call does. `real-time` measures these."""

    cycles_a_step: int = 3  # The most in one step of the plan
    on_track: float = 0.1  # Of the inputs' limits: the feedback up to which a finished plan gets one cycle a step
    spread: int = 10  # Calls in a step, from which each does one piece of a cycle
    piece: int = 24  # Steps of a roll-out in a piece
    piece_time: float = 0.0008  # Seconds that a piece is given, in a loop that is paced by the clock
    first_period: int = 8  # Likely periods that the first call assumes. Gains for too short a hold would overshoot.
    from_nothing: int = 40  # Cycles for a state that is asked about outside the loop


@dataclass(frozen=True)
class DescentPolicy:
    """Iterative LQR with Levenberg and Marquardt's damping, and its restarts. `planner-cost` measures these."""

    least_damping: float = 0.01  # On the square of an input's change, as a share of its limit
    factor: float = 4.0  # From one level of damping to the next
    levels: int = 8
    tries: int = 5  # Roll-outs in a round
    gain_ratio: float = 0.3  # Of the predicted saving: the real one from which the damping is lowered
    converged: float = 1e-3  # Of the cost: the saving that is left
    slight: float = 1e-2  # A cost so low that one step on the linearised problem is exact
    rival_rounds: int = 2  # In a cycle
    rival_life: int = 6  # Rounds. A guess that has not won by then seldom does.
    rival_wins: float = 0.99  # Of the best plan's cost. Two plans that are as good as each other must not take turns.
    regulator_turn: int = 8  # One guess in so many is the low-gain regulator.
    low_gain: float = 300.0  # The factor on the inputs' weight in that regulator


COST, RESERVE, TERMINAL, SCALE = CostPolicy(), ReservePolicy(), TerminalPolicy(), ScalePolicy()
HORIZON, REVIEW, WORK, DESCENT = HorizonPolicy(), ReviewPolicy(), WorkPolicy(), DescentPolicy()
