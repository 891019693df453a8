"""Makes flights and bags for the tests, and runs the command line on them."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from flexwing_control.cli.main import main
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.control.flight.journal import Journal
from flexwing_control.errors import InputError
from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.recordings import messages
from flexwing_control.recordings.bag.reader import Bag
from flexwing_control.recordings.bag.types import typestore
from flexwing_control.recordings.flight_log import read_json
from flexwing_control.recordings.offline_recorder import OfflineRecorder
from flexwing_control.settings import configuration_text
from flexwing_control.sim.flight import Flight
from flexwing_control.sim.offline import OfflineFlight

MILLISECOND = 1_000_000


class Message(NamedTuple):
    topic: str
    type: str
    time: int
    data: bytes

    @property
    def name(self):
        return self.topic.rpartition("/")[2]

    def decoded(self):
        return typestore().deserialize_cdr(self.data, self.type)

    def document(self):
        return read_json(self.data)

    def holding(self, content):
        return self._replace(data=message(self.topic, self.time, content).data)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def is_refusal(self, *words):
        assert (self.status, self.out, len(self.err.splitlines())) == (2, "", 1), self
        assert all(word in self.err for word in words), self.err
        return True


def flexwing(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def message(topic, time, content):
    """``content`` is a rosbags message, or a dict for a String of JSON."""
    if isinstance(content, dict):
        content = messages.text(json.dumps(content))
    return Message(topic, content.__msgtype__, time, messages.serialise(content))


def record(path, **options):
    """Fly without ROS, and return the score."""
    flight = OfflineFlight(describe(FlightOptions(**options)), journal=True)
    with OfflineRecorder(path) as recorder:
        return flight.fly(listeners=[recorder])


def read(path):
    return [Message(topic.name, topic.type, ns, data) for topic, ns, _, data in Bag(path).records()]


def only(contents, *names):
    return [item for item in contents if item.name in names]


def write(path, contents, storage="mcap", compression=None):
    """Write with rosbags, so that the reader is not only tried on our own writer's bags."""
    writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
    if compression:
        writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, type_name, time, data in contents:
            if topic not in connections:
                known = type_name in typestore().types
                unknown = {"msgdef": "uint8 mystery", "rihs01": "RIHS01_" + "0" * 64}
                about = {"typestore": typestore()} if known else unknown
                connections[topic] = writer.add_connection(topic, type_name, **about)
            writer.write(connections[topic], time, data)
    return path


def snapshot(path):
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in path.iterdir()}


class RoughFlight:
    """A flight as the nodes would record it in real time, with its mishaps under control."""

    def __init__(self, learner="paper", **controller):
        plant, node = describe(FlightOptions("noisy", learner, duration=600))
        self.settings = node.parameters | controller
        self.flight = Flight(plant.parameters, start_ns=1_700_000_000 * 10**9)
        self.contents = []
        self._ns = self.flight.sample.stamp_ns
        self._sessions = 0
        self.start_controller()

    def start_controller(self):
        self._sessions += 1
        self.journal = Journal(f"session-{self._sessions}", self.settings)
        self.controller = FlightController(self.settings, self.journal)
        text = configuration_text("controller_node", self.settings)
        self._log("configuration", messages.text(text))
        self._log_events()

    def fly(self, ticks, delivered=True, published=True, corrupt=lambda sample: sample):
        for _ in range(ticks):
            self._ns += 10 * MILLISECOND
            sample = corrupt(self.flight.sample)
            if published:
                self._log("state", messages.state(sample))
            if published and delivered:
                self._send(self.controller.answer(sample, self._now))
                self.controller.learn()
            elif self.flight.ticks % 2:
                self._send(self.controller.watchdog(self._now))
            self._log_events()
            self.flight.advance()
            if self.flight.ticks % 25 == 0:
                self.flush()
        return self

    def request(self, name, argument=None):
        try:
            self.controller.request(name, argument, self._now)
        except InputError:
            assert name != "mode"
        self._log_events()
        return self

    def flush(self):
        if self.journal.entries:
            self._log("journal", messages.text(self.journal.take_batch()), 3 * MILLISECOND)
        return self

    @property
    def _now(self):
        return 5000.0 + (self._ns % 10**13) / 1e9

    def _send(self, command):
        if command:
            self.flight.take(command)
            self._log("command", messages.command(command), MILLISECOND)

    def _log_events(self):
        while self.controller.events:
            self._log("events", self.controller.events.popleft(), 2 * MILLISECOND)

    def _log(self, name, content, delay=0):
        self.contents.append(message(f"/glider/{name}", self._ns + delay, content))
