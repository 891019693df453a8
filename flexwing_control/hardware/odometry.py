"""Builds states from a ROS estimator's messages: the odometry node, less ROS.

``now`` is seconds on a steady clock. Stamps are passed through and never compared with it.
"""

from collections.abc import Mapping
from math import inf, isfinite
from typing import Any

from flexwing_control.control.flight.faults import Fault
from flexwing_control.control.flight.link_status import LinkStatus
from flexwing_control.errors import InputError
from flexwing_control.hardware.bar import BarEstimator
from flexwing_control.hardware.continuity import Continuity
from flexwing_control.hardware.frame_check import FrameCheck
from flexwing_control.hardware.frames import require_z_up, state_from_odometry
from flexwing_control.hardware.trim import Trimmer
from flexwing_control.signals import STATE_NAMES, Sample

REFUSAL_STANDS = 2.0  # s for which a refused message is reported


class OdometryLink:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.trimmer = Trimmer(settings, trims_bar=False)
        self.published = self.refused = 0
        self.frames = FrameCheck()
        self._continuity = Continuity()
        self._timeout: float = settings["input_timeout"]
        self._use_imu: bool = settings["use_imu"]
        modelled = settings["bar_source"] == "servo_model"
        self._estimator = BarEstimator(settings) if modelled else None
        self._odometry: Any = None
        self._bar: list[float] | None = None
        self._heard_at = {"odometry": -inf, "imu": -inf, "bar": -inf}
        self._refusal = (-inf, "")
        #: What the node around it has raised of late.
        self.node_error: str | None = None

    @property
    def status(self) -> LinkStatus:
        """Its other troubles all stop the states, which the controller sees for itself."""
        faults = {Fault.LINK_ERROR: self.node_error} if self.node_error else {}
        if self.frames.mismatch:
            faults[Fault.LINK_ERROR] = f"the states make no sense: {self.frames.mismatch}"
        if step := self._continuity.step or self.trimmer.step:
            faults[Fault.ESTIMATE_STEP] = step
        status = LinkStatus(faults, self.trimmer.values, self.trimmer.is_captured)
        return status._replace(withheld_velocity=self._continuity.withheld_velocity)

    def take_odometry(self, odometry: Any, stamp_ns: int, now: float) -> Sample | None:
        """Return the sample to publish, if one is due."""
        self._odometry = odometry
        self._heard_at["odometry"] = now
        return None if self._use_imu else self._sample(None, stamp_ns, now)

    def take_imu(self, imu: Any, stamp_ns: int, now: float) -> Sample | None:
        self._heard_at["imu"] = now
        return self._sample(imu, stamp_ns, now) if self._is_fresh("odometry", now) else None

    def take_bar(self, bar: list[float] | None, now: float) -> None:
        """Take a measured bar, or the command for the servo model. None is a message without it."""
        if bar is None:
            return  # a joint_states topic may carry other joints
        if isfinite(sum(bar)):
            self._bar = bar
            self._heard_at["bar"] = now
        else:
            self._refuse("a bar angle is not finite", now)

    def knows_bar(self, now: float) -> bool:
        return self._is_fresh("bar", now)

    def complaint(self, now: float) -> str | None:
        """Return the gravest thing that is wrong, if anything is."""
        for topic in ("odometry", "imu") if self._use_imu else ("odometry",):
            if not self._is_fresh(topic, now):
                return f"nothing arrives on {topic}; start the estimator, or remap the topic"
        refused_at, reason = self._refusal
        if now - refused_at < REFUSAL_STANDS:
            return f"refused a message: {reason}"
        if not self._estimator and not self.knows_bar(now):
            return "no bar_pitch and bar_roll arrive on bar, so states go out without them"
        return None

    def _sample(self, imu: Any, stamp_ns: int, now: float) -> Sample | None:
        try:
            state = self._read_state(imu)
        except InputError as refusal:
            self._refuse(str(refusal), now)
            return None
        self.frames.take(now, stamp_ns, state)
        if self.frames.mismatch:
            self._refuse(self.frames.mismatch, now)
            return None
        bar = self._bar if self.knows_bar(now) else None
        if self._estimator:
            self._estimator.drive(bar)
            bar = self._estimator.advance(stamp_ns)
        state = self._continuity.smooth(now, stamp_ns, state)
        self.trimmer.doubt = self._continuity.step
        sample = self.trimmer.sample(now, stamp_ns, state, bar)
        self.published += sample is not None
        return sample

    def _read_state(self, imu: Any) -> list[float]:
        frame = self._odometry.child_frame_id
        if frame and frame == self._odometry.header.frame_id:
            raise InputError(f"the twist is in the world frame {frame!r:.40}; send it in body axes")
        require_z_up(frame, self._odometry.header.frame_id, imu.header.frame_id if imu else "")
        state = state_from_odometry(self._odometry, imu)
        for name, value in zip(STATE_NAMES, state, strict=True):
            if not isfinite(value):
                raise InputError(f"{name} is not finite")
        return state

    def _is_fresh(self, topic: str, now: float) -> bool:
        return now - self._heard_at[topic] <= self._timeout

    def _refuse(self, reason: str, now: float) -> None:
        self.refused += 1
        self._refusal = (now, reason)
