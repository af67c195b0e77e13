"""Linear models of a log, on even steps (`_grid`): the baseline (`_arx`), and the start of a form with hidden states.

That start is a subspace estimate (`_subspace`), refined by its prediction errors (`_refine`) for each order in turn
(`_fit`), and put into the states that the estimator uses (`_structure`).
"""
