"""Log events that tell which of several services they come from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from twisted.logger import Logger, globalLogPublisher

NAMESPACE = "twisted_vatp"

default_log = Logger(NAMESPACE)


def named_log(name: Callable[[], str]) -> Logger:
    """A logger whose events hold the name as ``service``, and show it in a text log.

    The name is asked for each time, since a service may be named after it is made.
    """

    def publish(event: Any) -> None:
        event["service"] = service = name()
        event["log_system"] = f"{event['log_namespace']},{service}#{event['log_level'].name}"
        globalLogPublisher(event)

    observer: Any = publish
    return Logger(NAMESPACE, observer=observer)
