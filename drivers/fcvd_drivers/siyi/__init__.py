"""The SIYI A2 mini gimbal, over UDP."""
