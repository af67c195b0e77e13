"""From a log to a model, and the report on it.

`candidates` proposes forms of model (`form`) that suit a log and the user's `choices`. `choose` compares many of them
(`search`, `trial`), while `replay` takes one, or a `saved` model. Either way a `session` streams the log through the
estimator, and `result` reports its `score`: on the `motion` that it predicts, or on an arm's `torques`.
"""
