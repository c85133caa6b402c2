"""What a crew reads: the report, the pre-flight check, the replay and the fleet table."""
