"""The Livox MID360 lidar, over plain UDP."""
