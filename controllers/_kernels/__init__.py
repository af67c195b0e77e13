"""The arithmetic of a control step. `mean` and `cov` are those of `rtmsphs.Local`: [H, ∇H, drift, G row by row]."""
