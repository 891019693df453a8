"""Values of MAVLink's MAV_TYPE, which is also a parameter of PX4."""

WINGLESS = {
    2: "quadrotor", 3: "helicopter", 4: "helicopter", 5: "tracking antenna", 7: "blimp",
    10: "rover", 11: "boat", 12: "submarine", 13: "hexarotor", 14: "octorotor", 15: "tricopter",
    26: "gimbal", 29: "dodecarotor", 35: "decarotor", 43: "multirotor",
}  # fmt: skip
VTOL = range(19, 26)
