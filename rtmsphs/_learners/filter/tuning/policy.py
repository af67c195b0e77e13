"""The thresholds by which retunes decide, each with its statistic and its unit.

A class names the benchmarks that run through its rules. A field names the benchmark that gets worse without its rule,
or else any test of its behaviour. Radians are those of the plant's dominant motion: 2π is a natural period. The sizes
of grids and the iteration limits of solvers stay beside their code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SchedulePolicy:
    """When a retune starts, and which of its steps are due. `accuracy` gains from more, and `retunes` from fewer."""

    first: int = 8  # Samples that show a noise level. It is also the least wait between retunes.
    growth: float = 2.0  # Ratio of the sample counts at two planned retunes.
    early_growth: float = 1.3  # The same at first, and after a change of the plant: `accuracy`.
    early: int = 256  # Samples of motion for which that lasts, in a small model.
    wider: float = 1.1  # Ratio of a state's spread over a retune, from which that retune has helped.
    onset: float = 3.0  # That ratio from which the motion has only now begun: test_a_rig_that_moves_after_a_long_rest.
    onset_age: int = 64  # Samples that all before such an onset count as.
    region_wait: int = 32  # Samples for which a small model may extrapolate, while retunes help.
    region_share: tuple[float, float] = 1 / 32, 0.5  # Share of the count so far: in a small model, and at most.
    state_share: tuple[float, float] = 1 / 8, 0.4  # The same for each state beyond two, and at most.
    innovation_wait: int = 16  # The count of samples, over the number that large innovations wait for a retune.
    usable: int = 4  # Undisturbed samples that a tuned model needs for a retune, over the fewest for any design.
    noise_growth: float = 1.5  # Ratio of the counts between two choices of a learned inertia's noise.
    residual_growth: float = 0.25  # Share of the stored samples that is new between two analyses of the residuals.
    drifted: float = 10.0  # Time constants of the forgetting after which a retune is due, however long it has run.
    remembered: float = 3.0  # Time constants of the forgetting that a retune replays. They hold 95% of the weight.


@dataclass(frozen=True)
class SurveyPolicy:
    """How the data's scales are read without a model: `spikes`, `faults` and `recordings`."""

    finest_noise: float = 1e-6  # Share of a state's spread. Below this, rounding would pass for information.
    coarse: tuple[float, float] = 0.02, 1e-3  # The same for a sampled input: per (radians a step)⁴, and at most.
    long_gap: float = 100.0  # Median steps from which a gap is cut out: test_one_fault_does_not_spoil_what_was_learned.
    spike: float = 6.001  # A reading's distance from the running median, over the 85% quantile of those: `spikes`.
    spike_step: float = 3.0  # That distance over the steps on both sides, so that a turn is no spike: `spikes`.
    visible: float = 15.0  # Variances of the noise in a squared change that is motion. Noise alone gives 6.
    slowest: float = 0.2  # The least rate of a state, over that which its spread and the frequency imply: `faults`.
    moving: float = 0.2  # Share of the earlier spread that the stored samples cover unless the plant rests.
    modes: float = 0.8  # Quantile of the model's fastest rate, as dry friction is stiff at a few states: `servos`.
    stiff: float = 10.0  # A stiff mode's rate over that which sets the substeps, for 1.2 time constants each: `faults`.
    fastest: float = 3.0  # Radians a sample. Samples can show no faster motion.
    correlation: float = 0.98  # Of a position's change with its velocity's integral, from which their ratio is a unit.
    unit: tuple[float, float] = 0.7, 1.4  # That ratio, outside which it is the first guess of the unit.
    zero: float = 0.2  # Share of a velocity's range from which an offset is the first guess of its zero.
    sign_ratio: float = 10.0  # Ratio of squared misfits that reverses a velocity: test_the_sign_of_a_velocity_sensor.
    sign_samples: int = 7  # Samples that this takes. Together they give odds of 1,000 to 1.


@dataclass(frozen=True)
class SelectionPolicy:
    """Which samples inform, and how they are decimated: `holding`, `learning-curves` and `real-mechanisms`."""

    quantiles: tuple[float, float] = 0.15, 0.85  # Of a segment's readings. Their distance is a state's range.
    travel: float = 0.1  # That range over the state's usual travel, from which it moves.
    noise: float = 4.0  # That range, or a speed, over the sensor's deviation, from which it moves.
    spacing: float = 0.3  # Radians between the samples that the noise is tuned on.
    samples: tuple[int, int] = 100, 600  # The fewest and most of those. They tell a deviation to 7% and to 3%.
    faded: float = 5.0  # Time constants of the actuator that are skipped: test_a_log_that_starts_while_the_actuator.


@dataclass(frozen=True)
class SensorPolicy:
    """When a run of equal readings is a fault: the clipped and frozen sensors of `faults`."""

    rounding: float = 0.01  # Deviations of the noise under which a step is no count: test_an_angle_that_is_the_sum.
    reversals: int = 3  # Times that the readings change direction thrice running, from which a sensor is noisy.
    abrupt: float = 5.0  # A change over the 90% quantile of changes. A smooth motion reaches about 2: `faults`.
    repeats: int = 3  # Equal readings that may only have come late.
    brief: float = 0.3  # Radians for which a sensor that is slower than the loop may hold its reading.
    # A position's change may differ from its velocity's integral by the sum of these: test_an_encoder_that_freezes.
    deviations: float = 6.0  # Standard deviations of that difference.
    offset: float = 0.05  # Share of the largest speed, for the run's duration and 2 radians more.
    scale: float = 0.1  # Share of the change.
    overlap: float = 0.8  # Share of a frozen encoder's run over which a velocity that is derived from it stands still.


@dataclass(frozen=True)
class NoisePolicy:
    """How the sensor and process noise are chosen: `calibration`, `recordings` and `learning-curves`."""

    weight: float = 0.2  # Power of the last fit's likelihood in the scored filter, which must not know its own errors.
    prior: float = 4.0  # Standard deviation of a sensor's log-variance, about what differences of readings show.
    few: float = 12.0  # Samples on which a noise level rests, at which the gate for spikes is twice as wide.
    most_white: float = 3.0  # A tuned noise over that which differences show.
    most_coloured: float = 0.3  # The same for a filtered sensor, as a share of its state's spread.
    coloured: float = 2.0  # Ratio of decimated to white variance, from which a sensor's errors are correlated.
    significant: float = 2.5  # Standard errors from which process noise is taken up.
    retained: float = 1.0  # Standard errors down to which it is kept: `learning-curves`.
    established: float = 10.0  # Times the faintest walk that the samples could show, from which that applies.
    drop: float = 0.01  # Least ratio of a variance over one step. Beyond that the quadratic model says nothing.
    spikes: float = 0.2  # Share of outliers from which they are no spikes, and count as noise: `calibration`.
    largest: float = 30.0  # Standard deviations at which an innovation is clipped, so that none decides alone.
    misfit: float = 1.2  # Ratio of the process noise over a retune, from which the search starts afresh: `faults`.
    converged: float = 2.0  # Standard errors of a step that ends the rounds.
    same: float = 0.2  # Share of a variance that is its least standard error there, as it changes no answer.


@dataclass(frozen=True)
class PriorPolicy:
    """The hyperprior of H's widths and length-scales: `accuracy`, `calibration` and `potentials`.

    Logarithms are taken over the values that the survey implies.
    """

    trend_std: float = 1.5  # Standard deviation of the trend's log-width.
    width_std: float = 2.5  # Of any other log-width.
    lengthscale_std: float = 0.5  # Of a log length-scale, which trades against its width.
    reach: float = 12.0  # Largest log-width, either way. A variance of 4e-11 is the least that evidence tells of.
    longest: float = 4.0  # Length-scale in half-widths of the data. A longer kernel only repeats the trend.
    # A kernel that is under both of these sheds its fine features: test_a_dormant_kernel_sheds_its_fine_features.
    dormant_width: float = -3.0  # Log-width.
    dormant_count: float = 0.5  # Weights that the data determine.


@dataclass(frozen=True)
class RegressionPolicy:
    """Which terms of a learned inertia are kept, and by which equations: `mechanisms` and `real-mechanisms`."""

    tails: float = 6.0  # Degrees of freedom of the residuals' Student's t, which discounts a knock or a spike.
    noise_windows: float = 3.0  # Windows that the sensors' own noise counts as, in the residuals' covariance.
    common: float = 1.25  # Rarity under which a group starts active.
    parameter_rarity: float = 0.15  # Of a gain or a damping: that of a term of a chain of rigid bodies.
    pruned: float = 0.01  # Share of its signal-to-noise ratio under which a step of MacKay's rule prunes a group.
    rest: float = 6.0  # Deviations of the noise that every spread is under at rest, where no model is fitted.
    bias: float = 0.001  # Share of an acceleration that smoothing may get wrong: test_units_and_origins.
    gap: float = 4.0  # Grid steps without a reading, across which nothing is interpolated.


@dataclass(frozen=True)
class ValidationPolicy:
    """When a model has been tested, and when one is worse: `holding`, `learning-curves` and `verdict`."""

    fewest: int = 100  # Samples. Earlier, an old model could win by chance and keep bands too narrow for a barrier.
    held_out: int = 256  # Samples, at least, between two copies of a grown model that are then tested.
    worse: float = 1.1  # Ratio of prediction errors from which a model is worse: `holding`, `learning-curves`.
    rested: float = 2.0  # Ratio by which a candidate must be better after a rest: `holding`.
    negligible: float = 0.02  # Error, as a share of the motion, under which the truer error bars should win.
    useless: float = 10.0  # Largest error of one segment, in the same unit. One that diverged counts as this.
    least_motion: float = 0.25  # Share of the usual variance that a state which hardly moves is scored by: `verdict`.
    visible: float = 4.0  # A state's variance over its sensor's, from which it is scored.


@dataclass(frozen=True)
class ResidualPolicy:
    """When a missing force is named: `faults`."""

    significant: float = 8.0  # Log Bayes factor. Chance reaches it less than once in 3,000 tries of one suspect.
    rival: float = 0.7  # Share of a vague suspect's log Bayes factor, from which one with an option is named instead.
    chief: float = 0.5  # Share of the first suspect's, from which a later one is named too.
    averaged: float = 1.0  # Radians over which a force is averaged. That keeps 96% at the plant's own pace: `faults`.


@dataclass(frozen=True)
class DisturbancePolicy:
    """When an outside force may be reported, and what explains it: `events`, `pushes`, `payload` and `change`."""

    passed: float = 0.2  # Prediction error under which a model can tell an outside force from its own errors.
    slight: float = 0.02  # Least tolerance, as a share of the usual force.
    misfits: float = 2.0  # Times the model's own errors, which the tolerance has on top: `pushes` on recordings.
    powered: float = 6.0  # Standard deviations of a gain, from which the motor is on. At rest one is often off by 3.
    # A motor is powered late if all of these hold: test_a_motor_may_be_powered_late.
    sudden: float = 10.0  # An acceleration over the largest before. A resonance builds up far more slowly.
    alike: float = 0.5  # The input's range before, over its range when the plant answers.
    unpowered: int = 8  # Spans of the second difference for which the plant did not answer.
    zero: float = 3.0  # Standard errors from which a sensor's zero has moved: test_a_moved_zero_is_named.
    explained: float = 0.35  # Share of the tracked force that its cause may leave.
    most_left: float = 10.0  # Tolerances that a change may leave on a short excerpt, where a hand can be fitted too.
    change: float = 0.6  # Standard deviation of a change, as a share of each term of the model.
    novelty: float = 0.05  # The same for a term that was not there, as a share of its prior's width.
    informed: float = 0.9  # Ratio of a term's deviations under which the samples tell of it: test_what_the_data_after.
    blocked: float = 0.2  # Share of a response under which the plant is held, and not loaded: `faults`.


SCHEDULE = SchedulePolicy()
SURVEY = SurveyPolicy()
SELECTION = SelectionPolicy()
SENSOR = SensorPolicy()
NOISE = NoisePolicy()
PRIOR = PriorPolicy()
REGRESSION = RegressionPolicy()
VALIDATION = ValidationPolicy()
RESIDUAL = ResidualPolicy()
DISTURBANCE = DisturbancePolicy()
