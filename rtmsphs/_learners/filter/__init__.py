"""The square-root filter at one design: its set-up, its prior, and the evidence that it gathers."""
