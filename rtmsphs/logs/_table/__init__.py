"""A log of any format as named columns of text, and what a cell or a name says."""
