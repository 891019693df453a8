"""One known flight, written as each autopilot and bridge would log it.

The frames are turned by scipy, and the bytes packed by each format's own rules, so that the
readers are not checked against themselves.
"""

import struct

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

BOOT = 100.0  # s on the autopilot's clock at the first sample
EPOCH = 1_700_000_000  # s on the ground's clock then
TIMES = np.arange(200) / 50
WIND = np.array([-2.0, 3.0, 0.0])
TRAVEL = np.pi / 3  # rad at 500 µs, unless calibrated otherwise
NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_TO_FLU = Rotation.from_matrix(np.diag([1, -1, -1]))


def truth(time):
    """Return each signal at those times, in s from the first sample."""
    time = np.atleast_1d(time)

    def waves(sizes, means=0.0):
        turns = np.arange(1, len(sizes) + 1)
        return np.add(means, np.multiply(sizes, np.sin(np.outer(time, turns) + turns)))

    velocity = waves([1, 2, 0.5], [-9, 7, 1])
    return {
        "attitude": waves([0.3, 0.1, 0.2], [0, -0.1, 2.5]),
        "rates": waves([0.2, -0.3, 0.1]),
        "velocity": velocity,
        "position": np.outer(time, [-9, 7]),
        "height": 50 - time[:, None],
        "wind": np.tile(WIND, (len(time), 1)),
        "airspeed": np.linalg.norm(velocity - WIND, axis=1, keepdims=True),
        "servos": waves([0.3, -0.2], [0.1, 0]),
    }


def usual_outputs(pitch, roll):
    return [roll, pitch]


def moments(times=TIMES, outputs=usual_outputs):
    """``outputs`` makes the first outputs of pitch and roll, all as shares of full travel."""
    for time in times:
        now = {name: values[0] for name, values in truth(time).items()}
        now["turn"] = Rotation.from_euler("ZYX", now["attitude"][::-1])
        now["ned"] = np.append(now["position"], -now["height"])
        now["shares"] = outputs(*now["servos"] / TRAVEL)
        pulses = [round(1500 + 500 * share) for share in now["shares"]]
        now["pulses"] = [*pulses, 1000, 1500, 0, 0, 0, 0][:8]
        yield float(time), now


def assert_true(log, names, start=BOOT, tolerance=0.011):
    """Each signal must be right at its own stamps."""
    for name in names:
        signal = log.signals[name]
        expected = truth((signal.stamp_ns - round(start * 1e9)) / 1e9)[name]
        atol = min(tolerance, 0.002) if name in ("attitude", "rates", "servos") else tolerance
        np.testing.assert_allclose(signal.values, expected, atol=atol, err_msg=name)


def link_config(folder, **parameters):
    lines = [f"    servo.{name}: {value}" for name, value in parameters.items()]
    path = folder / "servos.yaml"
    path.write_text("\n".join(["mavlink_node:", "  ros__parameters:", *lines]))
    return str(path)


def microseconds(seconds):
    return round(seconds * 1e6)


DATAFLASH = {
    "PARM": ("QNf", "TimeUS,Name,Value"),
    "ATT": ("QccccCC", "TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw"),
    "IMU": ("QBfff", "TimeUS,I,GyrX,GyrY,GyrZ"),
    "XKF1": ("QBffffffccc", "TimeUS,C,VN,VE,VD,PN,PE,PD,GX,GY,GZ"),
    "XKF2": ("QBcc", "TimeUS,C,VWN,VWE"),
    "XKF4": ("QBb", "TimeUS,C,PI"),
    "ARSP": ("QBfBBB", "TimeUS,I,Airspeed,U,H,Pri"),
    "RCOU": ("QHHHHHHHH", "TimeUS,C1,C2,C3,C4,C5,C6,C7,C8"),
}
_PACKING = str.maketrans({"N": "16s", "c": "h", "C": "H"})


def dataflash(parameters=None, without=(), times=TIMES, outputs=usual_outputs):
    """The second core is the one flown by, and its gyro has a bias of 1°/s. The first is wrong."""
    parts = []

    def put(name, *values):
        if name not in without:
            packing = "<" + DATAFLASH[name][0].translate(_PACKING)
            kind = list(DATAFLASH).index(name)
            parts.append(b"\xa3\x95" + bytes([kind]) + struct.pack(packing, *values))

    for kind, (name, (letters, columns)) in enumerate(DATAFLASH.items()):
        size = 3 + struct.calcsize("<" + letters.translate(_PACKING))
        texts = (text.encode() for text in (name, letters, columns))
        parts.append(b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", kind, size, *texts))
    for name, value in (parameters or {}).items():
        put("PARM", 0, name.encode(), value)
    for row, (time, now) in enumerate(moments(times, outputs)):
        stamp = microseconds(BOOT + time)
        put("IMU", stamp, 0, 0, 0, 0)
        put("IMU", stamp, 1, *now["rates"] + np.radians(1))
        if row % 2:
            continue
        roll, pitch, yaw = np.rint(100 * np.degrees(now["attitude"])).astype(int)
        put("ATT", stamp, 0, roll, 0, pitch, 0, yaw % 36000)
        put("XKF4", stamp, 0, 1)
        put("XKF1", stamp, 0, *[0] * 9)
        put("XKF1", stamp, 1, *now["velocity"], *now["ned"], 100, 100, 100)
        put("XKF2", stamp, 1, *np.rint(100 * WIND[:2]).astype(int))
        put("ARSP", stamp, 0, *now["airspeed"], 1, 1, 0)
        put("RCOU", stamp, *now["pulses"])
    return b"".join(parts)


def tlog(parameters=None, without=(), times=TIMES, boot=BOOT, **sender):
    """The radio delays each message by up to 80 ms. The vehicle is a plane, unless told."""
    link = mavlink.MAVLink(None, sender.get("system", 1), sender.get("component", 1))
    parts = []
    delays = np.random.default_rng(0)

    def put(time, name, *values):
        if name.upper() not in without:
            frame = getattr(link, f"{name}_encode")(*values).pack(link, sender.get("old", False))
            received = microseconds(EPOCH + time + delays.uniform(0, 0.08))
            parts.append(struct.pack(">Q", received) + frame)

    for name, value in (parameters or {}).items():
        kind = mavlink.MAV_PARAM_TYPE_REAL32
        if sender.get("px4") and isinstance(value, int):
            (value,), kind = struct.unpack("<f", struct.pack("<i", value)), 6
        put(0, "param_value", name.encode(), value, kind, 0, 0)
    autopilot = mavlink.MAV_AUTOPILOT_PX4 if sender.get("px4") else 3
    put(times[0], "heartbeat", sender.get("type", 1), autopilot, 0, 0, mavlink.MAV_STATE_ACTIVE)
    pitot = [mavlink.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE] * 3
    put(times[0], "sys_status", *pitot, *[0] * 10)
    for time, now in moments(times, sender.get("outputs", usual_outputs)):
        stamp = microseconds(boot + time)
        put(time, "attitude", stamp // 1000, *now["attitude"], *now["rates"])
        put(time, "vfr_hud", *now["airspeed"], 0, 0, 0, 0, 0)
        put(time, "wind", np.degrees(np.arctan2(-WIND[1], -WIND[0])), np.hypot(*WIND[:2]), 0)
        put(time, "local_position_ned", stamp // 1000, *now["ned"], *now["velocity"])
        put(time, "servo_output_raw", stamp % 2**32, 0, *now["pulses"])
    return b"".join(parts)


#: Each field is a C type, a name and a count.
PX4 = {
    "vehicle_attitude": [("float", "q", 4)],
    "vehicle_angular_velocity": [("float", "xyz", 3)],
    "vehicle_local_position": [("float", name, 0) for name in ("x", "y", "z", "vx", "vy", "vz")],
    "vehicle_odometry": [
        ("uint8_t", "pose_frame", 0), ("float", "position", 3), ("float", "q", 4),
        ("uint8_t", "velocity_frame", 0), ("float", "velocity", 3),
        ("float", "angular_velocity", 3),
    ],
    "actuator_outputs": [("float", "output", 8)],
    "actuator_servos": [("float", "control", 4)],
    "actuator_controls_0": [("float", "control", 2)],
    "airspeed_validated": [("float", "true_airspeed_m_s", 0)],
    "wind": [
        ("float", f"{name}_{way}", 0)
        for name in ("windspeed", "variance") for way in ("north", "east")
    ],
}  # fmt: skip


def px4_messages(without, times, outputs=usual_outputs):
    """Yield each message's time, topic and fields. It is published 5 ms after it was sampled."""
    for time, now in moments(times, outputs):
        turn = np.roll(now["turn"].as_quat(), 1)
        fields = {
            "vehicle_attitude": [turn],
            "vehicle_angular_velocity": [now["rates"]],
            "vehicle_local_position": [*now["ned"], *now["velocity"]],
            "vehicle_odometry": [
                1, now["ned"], turn, 3, now["turn"].inv().apply(now["velocity"]), now["rates"]
            ],
            "actuator_outputs": [now["pulses"]],
            "actuator_servos": [[*now["shares"], 0, 0][:4]],
            "actuator_controls_0": [now["servos"][::-1] / TRAVEL],
            "airspeed_validated": [*now["airspeed"]],
            "wind": [*WIND[:2], 0.1, 0.1],
        }  # fmt: skip
        for topic in sorted(fields.keys() - set(without)):
            yield time, topic, 0 if topic.startswith("actuator") else 5000, fields[topic]


def ulog(parameters=None, without=(), times=TIMES, outputs=usual_outputs):
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]

    def put(kind, payload):
        parts.append(struct.pack("<Hc", len(payload), kind) + payload)

    for topic, fields in PX4.items():
        text = "".join(f"{kind}{f'[{n}]' if n else ''} {name};" for kind, name, n in fields)
        put(b"F", f"{topic}:uint64_t timestamp;uint64_t timestamp_sample;{text}".encode())
    for name, value in (parameters or {}).items():
        key = f"float {name}".encode()
        put(b"P", bytes([len(key)]) + key + struct.pack("<f", value))
    for number, topic in enumerate(PX4):
        put(b"A", struct.pack("<BH", 0, number) + topic.encode())
    for count, (time, topic, delay, values) in enumerate(px4_messages(without, times, outputs)):
        stamp = microseconds(BOOT + time)
        payload = struct.pack("<HQQ", list(PX4).index(topic), stamp + delay, stamp)
        for (kind, _, _), value in zip(PX4[topic], values, strict=True):
            payload += np.array(value, "<f4" if kind == "float" else "u1").tobytes()
        put(b"D", payload)
        if not count % 50:
            put(b"S", b"\x2f\x73\x13\x20\x25\x0c\xbb\x12")
    return b"".join(parts)


class RosBag:
    """A bag that rosbags writes, with the definitions of the types that are not ROS's own."""

    def __init__(self, definitions=None):
        self.store = get_typestore(Stores.ROS2_JAZZY)
        for name, text in (definitions or {}).items():
            self.store.register(get_types_from_msg(text, name))
        self.contents = []

    def make(self, type_name, *fields):
        package, name = type_name.split("/")
        return self.store.types[f"{package}/msg/{name}"](*fields)

    def header(self, seconds, frame=""):
        stamp = divmod(round(seconds * 1e9) + EPOCH * 10**9, 10**9)
        return self.make("std_msgs/Header", self.make("builtin_interfaces/Time", *stamp), frame)

    def vector(self, values):
        return self.make("geometry_msgs/Vector3", *values)

    def twist(self, linear, angular=(0, 0, 0)):
        twist = self.make("geometry_msgs/Twist", self.vector(linear), self.vector(angular))
        return self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))

    def odometry(self, time, now, world="map", body="base_link"):
        same = Rotation.identity()
        to_world = same if world.endswith("_ned") else NED_TO_ENU
        to_body = same if body.endswith(("_frd", "_ned")) else FRD_TO_FLU
        turn = to_world * now["turn"] * to_body.inv()
        to_twist = (turn if body == world else same) * to_body
        pose = self.make(
            "geometry_msgs/Pose",
            self.make("geometry_msgs/Point", *to_world.apply(now["ned"])),
            self.make("geometry_msgs/Quaternion", *turn.as_quat()),
        )
        twist = to_twist.apply([now["turn"].inv().apply(now["velocity"]), now["rates"]])
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        header = self.header(time, world)
        return self.make("nav_msgs/Odometry", header, body, pose, self.twist(*twist))

    def put(self, time, topic, message):
        self.contents.append((round(time * 1e9) + EPOCH * 10**9, topic, message))

    def write(self, path, storage="mcap"):
        connections = {}
        with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
            for time, topic, message in sorted(self.contents, key=lambda it: it[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(connections[topic], time, self.store.serialize_cdr(message, kind))
        return path


def px4_bag(without=(), vehicles=("",), times=TIMES):
    def type_of(topic):
        return f"px4_msgs/{topic.title().replace('_', '')}"

    kinds, definitions = {"float": "float32", "uint8_t": "uint8"}, {}
    for topic, fields in PX4.items():
        lines = [f"{kinds[kind]}{f'[{n}]' if n else ''} {name}  # ..." for kind, name, n in fields]
        start = ["uint32 MESSAGE_VERSION = 1", "uint64 timestamp", "uint64 timestamp_sample"]
        definitions[type_of(topic).replace("/", "/msg/")] = "\n".join(start + lines)
    bag = RosBag(definitions)
    for time, topic, delay, values in px4_messages((*without, "actuator_controls_0"), times):
        stamp = microseconds(time) + EPOCH * 10**6
        values = [np.array(it, np.float32) if np.ndim(it) else it for it in values]
        message = bag.make(type_of(topic), stamp + delay, stamp, *values)
        for vehicle in vehicles:
            version = "_v1" if topic == "vehicle_local_position" else ""
            bag.put(time + 0.03, f"{vehicle}/fmu/out/{topic}{version}", message)
    return bag


MAVROS = {
    "mavros_msgs/msg/RCOut": "std_msgs/Header header\nuint16[] channels",
    "mavros_msgs/msg/VfrHud": "std_msgs/Header header\nfloat32 airspeed\nint16 heading",
    "mavros_msgs/msg/ParamEvent": (
        "std_msgs/Header header\nstring param_id\nrcl_interfaces/ParameterValue value"
    ),
}


def mavros_bag(parameters=None, imu=False, servo_clock=0.0, times=TIMES):
    """The odometry is recorded 100 ms late. ``servo_clock`` is added to the pulses' stamps."""
    bag = RosBag(MAVROS)
    for name, value in (parameters or {}).items():
        arrays = [np.zeros(0, kind) for kind in ("u1", "?", "i8", "f8")]
        value = bag.make("rcl_interfaces/ParameterValue", 2, False, value, 0.0, "", *arrays, [])
        event = bag.make("mavros_msgs/ParamEvent", bag.header(0), name, value)
        bag.put(0, "/mavros/param/event", event)
    for time, now in moments(times):
        header, odometry = bag.header(time), bag.odometry(time, now)
        bag.put(time + 0.1, "/mavros/local_position/odom", odometry)
        bag.put(time, "/mavros/global_position/local", odometry)
        pulses = np.array(now["pulses"], np.uint16)
        outputs = bag.make("mavros_msgs/RCOut", bag.header(time + servo_clock), pulses)
        bag.put(time, "/mavros/rc/out", outputs)
        hud = bag.make("mavros_msgs/VfrHud", header, *now["airspeed"], 0)
        bag.put(time, "/mavros/vfr_hud", hud)
        wind = bag.twist(NED_TO_ENU.apply(WIND))
        wind = bag.make("geometry_msgs/TwistWithCovarianceStamped", header, wind)
        bag.put(time, "/mavros/wind_estimation", wind)
        if imu:
            turn, rates = odometry.pose.pose.orientation, odometry.twist.twist.angular
            unknown = np.zeros(9)
            parts = (turn, unknown, rates, unknown, bag.vector([0, 0, 0]), unknown)
            bag.put(time, "/mavros/imu/data", bag.make("sensor_msgs/Imu", header, *parts))
    return bag
