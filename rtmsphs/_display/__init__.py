"""What a person sees: plots, progress bars and safe text."""
