"""The remembered samples, their scales, and selections of them. No model enters."""
