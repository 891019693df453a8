plant_node:
  ros__parameters:
    duration: 2
