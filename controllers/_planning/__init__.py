"""The parts of `Planner`: what a plan costs, how one is improved, and the search among them."""
