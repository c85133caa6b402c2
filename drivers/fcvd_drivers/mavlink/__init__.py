"""PX4 and ArduPilot Copter over MAVLink 2. Everything is polled with the time; nothing waits."""
