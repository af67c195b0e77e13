"""Reading what users pass: numbers, time stamps, samples and options."""
