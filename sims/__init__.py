"""Plants, the closed-loop harness, logs, plots and studies."""
