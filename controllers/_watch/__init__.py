"""Noticing that a loop is lost.

Time is cut into blocks, each as long as the controller expects to need for clear progress. A loop is lost when
`BLOCKS` blocks in a row are unsettled and nothing that is left to do has shrunk over them. It stays lost until a block
is settled.
"""
