"""What the filter keeps of each state and its sensor."""

import numpy as np

SENSOR = np.dtype(
    [
        ("noise", "f8"),  # The sensor's variance.
        ("process", "f8"),  # The variance of the state's random walk in one unit of time.
        ("centre", "f8"),  # The states seen lie in centre ± spread.
        ("spread", "f8"),
        ("angle", "f8"),
        ("lag", "f8"),  # Where in z the sensor's lag is, or 0 for none.
        ("rate", "f8"),  # The state's rate of change at the last sample.
        ("level", "f8"),  # The recent mean of the squared innovations.
        ("streak", "f8"),  # How many readings in a row were discounted.
        ("previous", "f8"),  # The last innovation.
        ("reading", "f8"),  # The last reading.
        ("roughness", "f8"),  # The variance of dx/dt that a linearised row misses.
        ("repeats", "f8"),  # How often the last reading has been repeated.
        ("patience", "f8"),  # From so many repeats on the sensor is frozen. 0 if it may rest.
        ("dead", "f8"),  # It is frozen until its reading changes.
        ("clips", "f8"),  # It clips at the next two values.
        ("low", "f8"),
        ("high", "f8"),
        ("zero", "f8"),  # What it reads where the model's state is 0. The remembered readings are less this.
    ]
)
