"""Programs: Python code traced into tapes, which the kernels run and the exports print."""
