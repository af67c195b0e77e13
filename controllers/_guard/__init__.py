"""What stands between every law and the actuators: the check on the state, the stop, and an arm's limits."""
