"""Reads and writes rosbag2 bags without ROS. Nothing here knows about flights."""
