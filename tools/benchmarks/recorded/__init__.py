"""Real recordings from other labs."""
