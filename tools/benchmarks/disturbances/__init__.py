"""Outside forces and faults in a closed loop."""
