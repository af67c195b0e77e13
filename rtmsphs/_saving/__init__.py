"""Saving and loading: the file (`archive`), what goes in it (`writing`, `description`), and what is checked and
upgraded on the way back (`loading`, `validation`, `migrations`). See docs/saving.md.
"""
