"""The supervisor: states and faults, with no I/O and no clock."""
