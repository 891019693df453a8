"""Each fault, done to a rig in engaged flight. Tests run these, and a benchmark times them.

A fault asserts what must come of it, undoes itself, and returns what it measured.
"""

import resource
import signal
import time
from contextlib import contextmanager
from pathlib import Path

from guard_flights import starting_gains
from hil_rig import Rig
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from flexwing_control.control.flight import saved_gains
from flexwing_control.signals import AXES

FAULTS = {}


def fault(function):
    FAULTS[function.__name__] = function
    return function


def make_rig(ros, firmware="arduplane", *flags):
    """The gain is fixed and gentle, so that a busy machine's delays do not set off the guard."""
    controller = {"learning_file": str(ros.folder / "learning.json"), "apply_gains": False}
    config = {"controller_node": controller | starting_gains(R=3.0)}
    bag = str(ros.folder / "bag")
    if "--sitl" not in flags:  # whose receiver has no RSSI to report
        flags += ("--set", "rssi=true")
    return Rig(ros, "--firmware", firmware, *flags, config=config, riccati=True, record=bag)


def suffer(rig, name, periods=100):
    """Run one fault, and check what holds in all of them."""
    rig.fly()
    start, first_command = time.monotonic(), len(rig.commands)
    measured = FAULTS[name](rig, periods)
    rig.fly()
    limits = [rig.settings["controller_node"][f"{axis.name}.limit"] for axis in AXES]
    bars = [message.position for message in rig.commands[first_command:]]
    assert bars
    for bar in bars:
        assert all(abs(angle) <= limit for angle, limit in zip(bar, limits, strict=True))
    for column, limit in zip(("demand_pitch", "demand_roll"), limits, strict=True):
        check_servo(rig.since(start), rig.since(start - 2.0), column, limit)
    return measured


def check_servo(rows, with_earlier, column, limit):
    """The link passes the limit only as it fades in from where the pilot just had the bar."""
    first = max(0, len(with_earlier) - len(rows))
    for index, row in enumerate(with_earlier[first:], first):
        if row["overridden"] and abs(row[column]) > limit + 1e-3:
            last_second = with_earlier[max(0, index - 100) : index]
            pilots = [abs(it[column]) for it in last_second if not it["overridden"]]
            assert abs(row[column]) <= max(pilots, default=limit) + 1e-3


@contextmanager
def without_the_autopilots_timeout(rig):
    """So that only the link itself can release the servos. PX4 has no other way to."""
    if "px4" in rig.processes["autopilot"].args:
        yield
        return
    rig.inject(RC_OVERRIDE_TIME=-1)
    rig.fly(5, may_engage=False)
    try:
        yield
    finally:
        rig.inject(RC_OVERRIDE_TIME=0.3)


def kill(rig, name):
    start = rig.signal(name, signal.SIGKILL)
    rig.processes[name].wait()
    return start


def stays_disengaged(rig):
    """Once the controller hears states again, it must leave the servos alone."""
    rig.until_said("controller_node", "'mode': 'standby'")
    heard = rig.count("controller_node", "states")  # a restarted one counts from 0 again
    rig.ros.wait_for(lambda: abs(rig.count("controller_node", "states") - heard) > 20)
    assert rig.mode() == "standby"
    assert not any(row["overridden"] for row in rig.idle(10))


def flies_on(rig, periods):
    """It must have stayed engaged since the rig last engaged it, and go on moving the servos."""
    rows = rig.fly(periods, may_engage=False)
    return {
        "held_share": sum(row["overridden"] for row in rows) / len(rows),
        "largest_attitude_rad": max(max(abs(row["theta"]), abs(row["phi"])) for row in rows),
    }


def outlives(rig, periods, kill_and_restart):
    """It must fly on through a companion's death, unless that death froze DDS itself.

    A process killed while it holds a lock in Fast DDS's shared memory blocks its peers for a second
    or two. The controller must then hand back for want of states, and the kill is tried again.
    """
    for _ in range(3):
        kill_and_restart()
        rig.idle(periods)
        if rig.mode() == "engaged":
            break
        log = rig.ros.output(rig.processes["controller_node"])
        assert log.rpartition("mode standby: ")[2].startswith(("no good state", "states "))
        rig.fly()
    else:
        raise AssertionError("it handed back every time")
    return flies_on(rig, periods)


def hands_back(rig, start, words):
    """It must let go, say why, and refuse to engage while the cause stands."""
    rig.until_said("controller_node", words)
    rig.ros.wait_for(lambda: rig.mode() != "engaged", what="the hand-back")
    rig.until_released(time.monotonic())
    held = [row["steady_s"] for row in rig.since(start) if row["overridden"]]
    assert not rig.set_mode("engaged").successful
    return {"released_s": max(held, default=start) - start}


def sensor_fails(rig, node, words, **condition):
    with without_the_autopilots_timeout(rig):
        start = rig.inject(**condition)
        released = rig.until_released(start)
    rig.until_said(node, words)
    rig.until_said("controller_node", "'mode': 'standby'")
    assert not rig.set_mode("engaged").successful
    rig.inject(stuck="none", nan=0)
    stays_disengaged(rig)
    return {"released_s": released}


@fault
def controller_killed(rig, _):
    with without_the_autopilots_timeout(rig):
        released = rig.until_released(kill(rig, "controller_node"))
    rig.start("controller_node")
    stays_disengaged(rig)
    return {"released_s": released}


@fault
def controller_frozen(rig, _):
    with without_the_autopilots_timeout(rig):
        released = rig.until_released(rig.signal("controller_node", signal.SIGSTOP))
        rig.idle(120)
        thawed = rig.signal("controller_node", signal.SIGCONT)
        stays_disengaged(rig)
    assert not any(row["overridden"] for row in rig.since(thawed))
    return {"released_s": released}


@fault
def link_killed(rig, _):
    released = rig.until_released(kill(rig, "mavlink_node"))
    rig.until_said("controller_node", "'mode': 'standby'")
    rig.start("mavlink_node")
    stays_disengaged(rig)
    return {"released_s": released}


@fault
def link_stopped(rig, _):
    with without_the_autopilots_timeout(rig):
        released = rig.until_released(rig.signal("mavlink_node", signal.SIGTERM))
    assert rig.processes["mavlink_node"].wait() == 0
    assert "Traceback" not in rig.ros.output(rig.processes["mavlink_node"])
    rig.start("mavlink_node")
    return {"released_s": released}


@fault
def riccati_killed(rig, periods):
    def kill_and_restart():
        kill(rig, "riccati_node")
        rig.until_said("controller_node", "riccati_node is silent")
        rig.start("riccati_node")
        rig.ros.wait_for(lambda: "fault/riccati_lost" not in rig.ros.diagnostics("controller_node"))

    return outlives(rig, periods, kill_and_restart)


@fault
def recorder_killed(rig, periods):
    return outlives(rig, periods, lambda: restart_recorder(rig))


def restart_recorder(rig):
    kill(rig, "recorder_node")
    bag = rig.ros.folder / f"bag-{time.monotonic_ns()}"
    rig.start("recorder_node", directory=str(bag))
    rig.ros.wait_for(lambda: any(bag.glob("*.mcap")), what="a new bag")


@fault
def autopilot_rebooted(rig, _):
    kill(rig, "autopilot")
    rig.until_said("mavlink_node", "is lost")
    rig.start_autopilot()
    stays_disengaged(rig)
    return {}


@fault
def link_lost(rig, _):
    released = rig.until_released(rig.inject(cut=True))
    rig.until_said("mavlink_node", "is lost")
    rig.inject(cut=False)
    stays_disengaged(rig)
    return {"released_s": released}


@fault
def packet_loss(rig, periods):
    gaps = rig.count("controller_node", "gaps")
    rig.inject(loss=0.2)
    rig.ros.wait_for(lambda: rig.count("controller_node", "gaps") > gaps + 5, what="gaps")
    measured = flies_on(rig, periods)
    rig.inject(loss=0)
    return measured


@fault
def corrupt_bytes(rig, periods):
    skipped = rig.count("mavlink_node", "skipped_bytes")
    rig.inject(corrupt=0.1)
    rig.ros.wait_for(lambda: rig.count("mavlink_node", "skipped_bytes") > skipped, what="damage")
    measured = flies_on(rig, periods)
    rig.inject(corrupt=0)
    return measured


@fault
def second_vehicle(rig, periods):
    first = len(rig.states)
    rig.inject(second_vehicle=True)
    rig.until_said("mavlink_node", "'other_systems': '[2]'")
    assert max(abs(state.position[3]) for state in rig.states[first:]) < 3  # its roll is π
    measured = flies_on(rig, periods)
    rig.inject(second_vehicle=False)
    return measured


@fault
def stuck_gyro(rig, _):
    return sensor_fails(rig, "controller_node", "has not changed", stuck="gyro")


@fault
def stuck_velocity(rig, _):
    return sensor_fails(rig, "mavlink_node", "is stuck", stuck="velocity")


@fault
def nan_sometimes(rig, periods):
    rig.inject(nan=0.1)
    rig.until_said("mavlink_node", "not finite")
    measured = flies_on(rig, periods)
    rig.inject(nan=0)
    return measured


@fault
def nan_always(rig, _):
    return sensor_fails(rig, "mavlink_node", "not finite", nan=1)


@fault
def clock_jump(rig, periods):
    jumps, first = rig.count("mavlink_node", "clock_jumps"), len(rig.states)
    rig.inject(clock=3600)
    flies_on(rig, 30)
    rig.inject(clock=0)
    measured = flies_on(rig, periods)
    rig.ros.wait_for(lambda: rig.count("mavlink_node", "clock_jumps") >= jumps + 2, what="jumps")
    stamps = [(state.header.stamp.sec, state.header.stamp.nanosec) for state in rig.states[first:]]
    assert stamps == sorted(set(stamps))
    assert stamps[-1][0] - stamps[0][0] < 3000
    return measured


@fault
def pilot_takeover(rig, _):
    released = rig.until_released(rig.inject(takeover=True))
    rig.until_said("controller_node", "the pilot has taken over")
    assert not rig.set_mode("engaged").successful
    rig.inject(takeover=False)
    rig.ros.wait_for(lambda: "fault/pilot_override" not in rig.ros.diagnostics("controller_node"))
    assert rig.mode() != "engaged"
    assert not any(row["overridden"] for row in rig.idle(30))
    return {"released_s": released}


@fault
def full_disk(rig, periods):
    """Every write to a file fails, in the recorder and in the controller that saves learning."""
    controller = rig.settings["controller_node"]
    path = Path(controller["learning_file"])
    learned = {a.name: {"gain": [[0.9 * k for k in controller[f"{a.name}.gain"]]]} for a in AXES}

    def flies_a_saved_gain():
        """Fly first, since DDS cannot make its shared-memory files under the limit either."""
        kill(rig, "controller_node")
        saved_gains.save(path, saved_gains.key_from_settings(controller), learned)
        rig.start("controller_node")
        rig.until_said("controller_node", "'mode': 'standby'")
        rig.fly()
        # Engaging before the link has discovered the commands hands back, and sets the gain aside.
        return "rolled_back" not in rig.ros.output(rig.processes["controller_node"])

    rig.ros.wait_for(flies_a_saved_gain)
    before = path.read_bytes()
    pids = [rig.processes[name].pid for name in ("controller_node", "recorder_node")]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for pid in pids:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    assert rig.ros.call(Trigger, "controller_node/revert").success  # which gives something to save
    rig.until_said("controller_node", "fault/saved_learning")
    rig.until_said("recorder_node", "recording stopped")
    measured = flies_on(rig, periods)
    assert path.read_bytes() == before

    resource.prlimit(pids[0], resource.RLIMIT_FSIZE, limits)
    rig.ros.wait_for(lambda: path.read_bytes() != before, what="the save to be made good")
    restart_recorder(rig)
    return measured


@fault
def delay(rig, _):
    measured = hands_back(rig, rig.inject(delay=0.1), "a round trip takes")
    rig.inject(delay=0)
    stays_disengaged(rig)
    return measured


@fault
def slow_attitude(rig, _):
    measured = hands_back(rig, rig.inject(attitude_rate=3), "fault/unsteady_states")
    rig.inject(attitude_rate=0)
    stays_disengaged(rig)
    return measured


def loses_transmitter(rig, receiver):
    """The link must fall silent, or the autopilot would never begin its own failsafe."""
    start = rig.inject(transmitter=False, receiver=receiver)
    released = rig.until_released(start)
    rig.until_said("mavlink_node", "the autopilot is in a failsafe")
    measured = {"released_s": released, "failsafe_s": time.monotonic() - start}
    assert not rig.set_mode("engaged").successful
    restore_transmitter(rig)
    return measured


def restore_transmitter(rig):
    rig.inject(transmitter=True, receiver="low")
    rig.idle(50)  # for a failsafe to end; PX4 then stays in the failsafe's mode
    rig.inject(manual=True)
    assert rig.mode() != "engaged"


@fault
def transmitter_off(rig, _):
    return loses_transmitter(rig, "low")


@fault
def transmitter_off_silent_receiver(rig, _):
    return loses_transmitter(rig, "silent")


@fault
def transmitter_off_holding_receiver(rig, _):
    start = rig.inject(transmitter=False, receiver="hold")
    measured = hands_back(rig, start, "the transmitter is lost")
    restore_transmitter(rig)
    return measured


@fault
def too_far(rig, _):
    """Also the mode switch, the moving channel and the fallback, which need the same restart."""

    def restart_link(**changes):
        rig.signal("mavlink_node", signal.SIGTERM)
        rig.processes["mavlink_node"].wait()
        rig.start("mavlink_node", **changes)
        stays_disengaged(rig)

    def flick():
        if rig.mode() != "engaged":
            for position in ("low", "high"):
                rig.inject(switch=position)
                rig.idle(80)

    rig.inject(switch_channel=6, moving_channel=9)
    channels = {"mode_channel": 6, "transmitter.moving_channel": 9}
    restart_link(max_distance=15.0, fallback_mode="fbwa", **channels)
    log = rig.processes["controller_node"]
    before = len(rig.ros.output(log))
    rig.ros.wait_for(lambda: "fault too_far" in rig.ros.output(log)[before:], flick, "the bound")
    rig.until_said("mavlink_node", "not in MANUAL mode")
    rig.inject(switch_channel=0, moving_channel=0, manual=True)
    restart_link()
    return {}


def estimate_steps(rig, periods, name, size, words):
    rig.inject(**{name: size})
    rig.until_said("mavlink_node", words)
    rig.until_said("controller_node", "fault/estimate_step")
    measured = flies_on(rig, periods)
    rig.inject(**{name: 0})
    return measured


@fault
def heading_reset(rig, periods):
    return estimate_steps(rig, periods, "heading_step", 0.5, "the estimated heading stepped")


@fault
def wind_step(rig, periods):
    return estimate_steps(rig, periods, "wind_step", 2.0, "the wind stepped")


@fault
def gps_lost(rig, periods):
    rig.inject(gps=False)
    rig.until_said("controller_node", "fault/gps_lost")
    measured = flies_on(rig, periods)
    rig.inject(gps=True)
    return measured


def second_publisher(rig, topic):
    start, rival = time.monotonic(), rig.ros.publisher(JointState, topic)
    try:
        measured = hands_back(rig, start, f"{topic} has more than one publisher")
    finally:
        rig.ros.node.destroy_publisher(rival)
    stays_disengaged(rig)
    return measured


@fault
def second_state_publisher(rig, _):
    return second_publisher(rig, "state")


@fault
def second_command_publisher(rig, _):
    return second_publisher(rig, "command")
