"""``flexwing preflight``'s guided tests, with an operator at its terminal."""

import json
import subprocess
import sys

from flexwing_control.launching.hardware_graph import loopback_pair

FLEXWING = (sys.executable, "-m", "flexwing_control")
#: What the operator does to the emulator on reading each prompt.
ACTIONS = {
    "Let go": "stick=centred",
    "Hold the stick back": "stick=back",
    "Hold the stick right": "stick=right",
    "transmitter off now": "transmitter=off",
}


def test_an_operator_is_guided_through_the_sticks_and_the_transmitter(ros):
    ours, theirs = loopback_pair()
    config = ros.folder / "patient.yaml"  # a busy machine may stall, which is not what is tried
    config.write_text("mavlink_node: {ros__parameters: {rate: 50, command_timeout: 1.0}}")
    emulator = ros.spawn(
        *FLEXWING, "autopilot", "--connection", theirs, "--config", config, "--console",
        stdin=subprocess.PIPE, bufsize=0,
    )  # fmt: skip
    flags = ["--config", str(config), "--wait", "60", "--sticks", "--transmitter-off", "--json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [*FLEXWING, "preflight", "--connection", ours, *flags], text=True, bufsize=1, **pipes
    ) as preflight:
        for prompt in preflight.stderr:
            for words, action in ACTIONS.items():
                if words in prompt:
                    emulator.stdin.write(f"{action}\n".encode())
            if "? Type y or n" in prompt:
                preflight.stdin.write("perhaps\n Y\n")
        checks = json.load(preflight.stdout)["checks"]

    def verdicts(name):
        return [check["verdict"] for check in checks if check["name"] == name]

    assert verdicts("sticks") == ["ok", "ok"], checks
    assert verdicts("transmitter off") in (["ok"], ["warn"]), checks  # it warns of a slow one
    assert len(verdicts("longitudinal margins") + verdicts("lateral margins")) == 2
    assert checks[-1]["text"].endswith("first flight: --move-servos")
