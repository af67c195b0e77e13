"""The runs behind `rtmsphs simulate`."""
