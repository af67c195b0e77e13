"""Learners: each turns samples into a posterior."""
