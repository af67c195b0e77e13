"""From a log to the form of model that predicts it best.

`_candidates` proposes forms (`_form`), `_trial` scores each on a held-out part, `_search` runs the rounds, and
`_result` learns the winner from the whole log. `_code` writes the Python lines that do the same.
"""

from ._candidates import Given
from ._result import Identified, identify, identify_log

__all__ = ["Given", "Identified", "identify", "identify_log"]
