"""When an outside force may be reported, and what explains one. `diagnosis` is the way in."""
