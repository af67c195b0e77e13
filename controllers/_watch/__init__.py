"""Noticing that a loop is lost.

Time is cut into blocks, each as long as the controller expects to need for clear progress. A loop is lost when several
blocks in a row are unsettled and the error has not shrunk over them. It stays lost until a block is settled.
"""
