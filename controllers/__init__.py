"""Control laws, barriers and QP back ends that act on any `rtmsphs.Model`."""
