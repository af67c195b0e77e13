"""Which of a table's columns are the time, the states, the inputs and the runs."""
