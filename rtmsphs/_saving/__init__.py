"""Saving and loading: the file (`archive`), what goes in it (`writing`, `description`), and what is checked and
upgraded on the way back (`loading`, `validation`, `migrations`). `files` writes every file of the library, and
`figures` the pictures through it. See docs/saving.md.
"""
