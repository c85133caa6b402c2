"""The files that lidars are recorded in. Each is read once through, in pieces."""
