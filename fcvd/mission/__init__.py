"""From mission items to the nominal path."""
