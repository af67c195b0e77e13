"""Accuracy, error bars and the verdict, on simulated plants."""
