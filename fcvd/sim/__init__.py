"""A true world, and fake devices that speak the real bytes."""
