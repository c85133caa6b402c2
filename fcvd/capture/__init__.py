"""On the ground: a lidar capture to a track and a map."""
