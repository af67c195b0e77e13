"""The paper's experiments: `runs` computes them, `tables` and `figures` report them, `bias` is Proposition 1."""
