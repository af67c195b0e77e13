"""Finding a force that the structure lacks, and the option that would add it."""
