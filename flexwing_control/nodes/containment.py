"""Keeps an exception in one callback from ending the node, and from flooding its log."""

import time
import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters, SetParametersAtomically

LOG_PERIOD = 5.0  # s between lines about one place

Report = Callable[[str, Exception], None]
Receive = Callable[[Any], object]
Respond = Callable[[Any, Any], Any]


class ErrorLog:
    """Gives each place's first error with its traceback, and then a line now and again."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._counts: Counter[str] = Counter()
        self._quiet_until: dict[str, float] = {}

    def add(self, where: str, error: Exception) -> None:
        self._counts[where] += 1
        count, now = self._counts[where], time.monotonic()
        if now < self._quiet_until.get(where, now):
            return
        self._quiet_until[where] = now + LOG_PERIOD
        if count == 1:
            trace = _encodable("".join(traceback.format_exception(error)).rstrip())
            self._write(f"{where} failed: {_cause(error)}\n{trace}")
        else:
            self._write(f"{where} has failed {count} times: {_cause(error)}")


def contain_subscription(topic: str, callback: Receive, report: Report) -> Receive:
    def receive(message: Any) -> None:
        try:
            callback(message)
        except Exception as error:
            report(topic, error)

    return receive


def contain_service(kind: Any, name: str, callback: Respond, report: Report) -> Respond:
    def respond(request: Any, response: Any) -> Any:
        try:
            response = callback(request, response)
            if not isinstance(response, kind.Response):  # rclpy would leave the caller waiting
                raise TypeError(f"the callback returned {type(response).__name__}")
        except Exception as error:
            report(name, error)
            return _failure(kind, _cause(error))
        return response

    def respond_to_each(request: Any, response: Any) -> Any:
        """Parameters are set one by one, so those around a malformed one have results too."""
        for parameter in request.parameters:
            alone = kind.Request(parameters=[parameter])
            response.results.extend(respond(alone, kind.Response()).results)
        return response

    return respond_to_each if kind is SetParameters else respond


def _failure(kind: Any, cause: str) -> Any:
    refusal = SetParametersResult(successful=False, reason=cause)
    if kind is SetParameters:
        return kind.Response(results=[refusal])
    if kind is SetParametersAtomically:
        return kind.Response(result=refusal)
    fields = kind.Response.get_fields_and_field_types()
    values = {"success": False, "message": cause}
    return kind.Response(**{name: value for name, value in values.items() if name in fields})


def _cause(error: Exception) -> str:
    return _encodable(" ".join("".join(traceback.format_exception_only(error)).split()))


def _encodable(text: str) -> str:
    """ROS takes only UTF-8, and an error may quote a file name that is not."""
    return text.encode(errors="backslashreplace").decode()
