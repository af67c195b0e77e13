"""Linear models of a log, on even steps (`grid`): the baseline (`arx`), and the start of a form with hidden states.

That start is a subspace estimate (`subspace`), refined by its prediction errors (`refine`) for each order in turn
(`fit`), and put into the states that the estimator uses (`structure`).
"""
