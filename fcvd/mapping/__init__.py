"""What the lidar has shown: obstacles, seen space and clearance."""
