"""Testing models by their predictions."""
