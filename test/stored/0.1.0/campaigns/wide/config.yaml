plant_node:
  ros__parameters:
    duration: 0.1
