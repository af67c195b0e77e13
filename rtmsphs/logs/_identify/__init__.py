"""From a log to the form of model that predicts it best.

`_candidates` proposes forms (`_form`), `_trial` scores each on a held-out part, `_search` runs the rounds, and
`_choose` learns the winner from the whole log. `_result` reports it, with the Python lines of `_code`.
"""

from ._candidates import Given
from ._choose import identify, identify_log
from ._result import Identified

__all__ = ["Given", "Identified", "identify", "identify_log"]
