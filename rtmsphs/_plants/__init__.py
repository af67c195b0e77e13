"""Plants: their forms, actuators and models. Nothing here sees data."""
