"""The kinds of structure. Each owns its model: the learned functions, their priors, its sensors and its equations."""
