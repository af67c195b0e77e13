"""The arithmetic of a control step. `mean` and `cov` are those of `rtmsphs.Local`: [H, ∇H, drift, G row by row].

No kernel allocates: that would cost a microsecond a step and a second of compiling. Callers lend them `work`.
"""
