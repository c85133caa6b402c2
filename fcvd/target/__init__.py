"""From the operator's model to the target's surface."""
