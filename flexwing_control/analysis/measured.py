"""What one flight measured of one axis: all that the report shows of it, and its JSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexwing_control.analysis.dynamics.assessment import Assessment
from flexwing_control.analysis.dynamics.margins import Rating
from flexwing_control.analysis.dynamics.modes import Mode, delay_in, modes_of
from flexwing_control.analysis.dynamics.responses import Responses, responses_of
from flexwing_control.analysis.dynamics.validation import Validation, validate
from flexwing_control.analysis.learning import MANOEUVRES, assess_axis
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.learner import Estimate
from flexwing_control.signals import AXES


class Measured:
    """A model that is in doubt is drawn over the measured response, and gives no figures."""

    def __init__(
        self,
        timeline: Timeline,
        settings: Mapping[str, Any],
        index: int,
        found: Assessment | None = None,
    ) -> None:
        self.axis = axis = AXES[index]
        self.objection = timeline.objections[axis.name]
        self._wanted = settings["margins.gain"], settings["margins.phase"]
        self.assessment = found = found or assess_axis([timeline], settings, index)
        self.modes: list[Mode] = []
        self.delay: Estimate | None = None
        self.responses: Responses | None = None
        self.validation: Validation | None = None
        if not (identification := found.identification):
            return
        with np.errstate(all="ignore"):
            self.responses = responses_of(identification, found.period, len(axis.state_names))
            self.validation = validate(identification, found.period)
            if self.has_model:
                self.modes = modes_of(identification, found.period)
                self.delay = delay_in(identification, found.period)

    @property
    def has_model(self) -> bool:
        return self.assessment.start is not None

    @property
    def loop_delay(self) -> Estimate | None:
        """From a command to the states. ``delay`` is only the part after the logged bar."""
        added = self.assessment.added_delay
        return self.delay and self.delay._replace(value=self.delay.value + added)

    @property
    def ratings(self) -> dict[str, Rating | None]:
        found = self.assessment
        return {"flown": found.flown, "start": found.start, "proposed": found.proposed}

    def summary(self) -> dict[str, Any]:
        found, is_cleared = self.assessment, self.assessment.gain is not None
        shares = self.validation.shares.tolist() if self.validation else []
        return {
            "cleared": is_cleared,
            "reason": found.reason,
            "manoeuvre": None if is_cleared or found.is_senseless else MANOEUVRES[self.axis.name],
            "reversed": found.is_reversed,
            "has_model": self.has_model,
            "saving": _estimate(found.saving),
            "loop_delay_s": _estimate(self.loop_delay),
            "delay_s": _estimate(self.delay),
            "added_delay_s": found.added_delay,
            "modes": list(map(_mode, self.modes)),
            "predicted_share": dict(zip(self.axis.state_names, shares, strict=False)),
            "required_gain_margin_db": self._wanted[0],
            "required_phase_margin_deg": self._wanted[1],
            **{name: _rating(it) for name, it in self.ratings.items()},
            "notes": found.notes,
        }


def _mode(mode: Mode) -> dict[str, Any]:
    return {
        "name": mode.name,
        "growth_per_s": _estimate(mode.growth),
        "most_growth_per_s": mode.most_growth,
        "frequency_rad_s": _estimate(mode.frequency),
        "damping": _estimate(mode.damping),
    }


def _rating(rating: Rating | None) -> dict[str, Any] | None:
    if rating is None:
        return None
    return {
        "gain": rating.gain[0].tolist(),
        "stable": rating.phase_margin is not None,
        "stable_share": rating.stable_share,
        "gain_margin_db": _estimate(rating.gain_margin),
        "phase_margin_deg": _estimate(rating.phase_margin),
        "delay_margin_s": _estimate(rating.delay_margin),
    }


def _estimate(estimate: Estimate | None) -> dict[str, float] | None:
    return None if estimate is None else estimate._asdict()
