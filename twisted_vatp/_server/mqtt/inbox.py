"""Sorting what comes from a broker, and saying once what is wrong with it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from math import inf

from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from ..._support.text import escape
from ..stats import Stats
from .payloads import TELEMETRY, TOPICS
from .values import BadPayload

_WARN_EVERY = 600.0
_MOST_CAUSES = 100
_AT_ONCE = 0.05

_log = Logger("twisted_vatp")


class Inbox:
    """It hands ``deliver`` the payloads of ``topics``, which are named without the prefix."""

    def __init__(
        self,
        clock: IReactorTime,
        prefix: str,
        stats: Stats,
        topics: Collection[str],
        deliver: Callable[[str, bytes, bool], None],
    ) -> None:
        self._clock = clock
        self._prefix = f"{prefix}/"
        self._stats = stats
        self._topics = topics
        self._deliver = deliver
        self._next_warning_at: dict[tuple[str, str], float] = {}
        self.reset()

    def reset(self) -> None:
        """Forget the last connection."""
        self.expects_copies = False
        """Whether two of our subscriptions fit one topic."""
        self.knows_the_topics = False
        """Whether it has seen where the vehicle sends its readings."""
        self._last: tuple[float, str, bytes] = -inf, "", b""
        self._retained: set[str] = set()

    def take(self, whole_topic: str, payload: bytes, retained: bool) -> None:
        topic = whole_topic.removeprefix(self._prefix)
        if self.expects_copies and self._is_a_copy(topic, payload, retained):
            return
        self.knows_the_topics |= topic == TELEMETRY and not retained
        if topic in self._topics:
            try:
                self._deliver(topic, payload, retained)
            except BadPayload as error:
                self._skip(whole_topic, str(error))
        elif topic.rpartition("/")[2] not in TOPICS:
            self._note_another_topic(whole_topic)

    def advise(self, topic: str, advice: str) -> None:
        """Say once what is odd about the payloads on a topic, though they are used."""
        if self._is_news(topic, advice, inf):
            _log.warn("In a payload on {topic}, {what}", topic=self._prefix + topic, what=advice)

    def _is_a_copy(self, topic: str, payload: bytes, retained: bool) -> bool:
        """A broker may send a message once for each subscription that it fits."""
        if retained and topic in self._topics:
            is_known = topic in self._retained
            self._retained.add(topic)
            return is_known
        (time, *last), now = self._last, self._clock.seconds()
        self._last = now, topic, payload
        return last == [topic, payload] and now - time < _AT_ONCE

    def _skip(self, topic: str, why: str) -> None:
        self._stats.skipped_payloads += 1
        if self._is_news(topic, why, _WARN_EVERY):
            _log.warn(
                "Skipped a payload on {topic}: {why}. {count:,} skipped so far",
                topic=topic,
                why=why,
                count=self._stats.skipped_payloads,
            )

    def _note_another_topic(self, topic: str) -> None:
        self.knows_the_topics = True
        if self._is_news("", "another topic", inf):
            _log.warn(
                "Something publishes on {topic}, which is ignored. A reading is one JSON object "
                "on {ours}, with all its values, as in {example}",
                topic=escape(topic[:200]),
                ours=self._prefix + TELEMETRY,
                example='{"speed": 12.5, "battery": 80}',
            )

    def _is_news(self, topic: str, why: str, for_seconds: float) -> bool:
        """Whether to log a cause now. Advice can name any key, so there is a limit to that."""
        now, known = self._clock.seconds(), self._next_warning_at
        has_room = for_seconds < inf or len(known) < _MOST_CAUSES
        if is_news := has_room and now >= known.get((topic, why), now):
            known[topic, why] = now + for_seconds
        return is_news
