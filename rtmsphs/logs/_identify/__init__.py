"""From a log to the form of model that predicts it best.

`candidates` proposes forms (`form`), `trial` scores each on a held-out part, `search` runs the rounds, and
`choose` learns the winner from the whole log. `result` reports it, with the Python lines of `code`.
"""

from .candidates import Given
from .choose import identify, identify_log
from .result import Identified

__all__ = ["Given", "Identified", "identify", "identify_log"]
