"""Equations and firmware."""
