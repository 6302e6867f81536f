"""Saying what is wrong with a server's lines: once for each kind of fault, and with no secret."""

from __future__ import annotations

from collections.abc import Hashable

from attrs import evolve
from twisted.logger import Logger

from .._protocol.abilities import abilities, spell
from .._protocol.client_connection import ClientConnection
from .._protocol.decoder import Decoder
from .._protocol.errors import ProtocolError, Unreadable
from .._protocol.masking import Secrets, explain_line, show_line
from .._protocol.messages import Accepted, Command, Login, Message, TokenLogin, bare

_MOST_KINDS = 20
_MOST_BAD_LINES = 3


class Faults:
    def __init__(self, decoder: Decoder, log: Logger) -> None:
        self._decoder = decoder
        self._log = log
        self._secrets = Secrets()
        self._request: Message | None = None
        self._is_waiting = False
        self._bad_lines: dict[Hashable, str] = {}
        """The unreadable lines since the last request, explained, by their kind of fault."""
        self._shown: set[Hashable] = set()

    def await_reply(self, client: ClientConnection) -> None:
        """Note what the client waits for now."""
        self._secrets, self._bad_lines = client.secrets, {}
        self._request = bare(client.awaited.request) if client.awaited else None
        self._is_waiting = bool(client.awaited or client.awaits_greeting)

    def good_line(self, message: Message) -> None:
        if (strays := self._decoder.strays) and self._is_new("strays"):
            self._log.warn(
                "Skipping {count} stray bytes after a message; the length that the server gives "
                "to send() may be too great",
                count=len(strays),
            )
        if isinstance(self._request, Command) and isinstance(message, Accepted):
            self._check_the_action(self._request, message)

    def _check_the_action(self, command: Command, reply: Accepted) -> None:
        if reply.action in (None, command.action):
            return
        # Two actions may share a spelling, which then reads as the first.
        codec = self._decoder.dialect.server_codec()
        differs = spell(codec, reply) != spell(codec, evolve(reply, action=command.action))
        if differs and self._is_new("action"):
            self._log.warn(
                "The server answers {action} with the reply for another action",
                action=command.action.value,
            )

    def bad_line(self, error: ProtocolError) -> None:
        # It may as well be bad telemetry as a bad reply, so a request goes on waiting.
        kind = _kind_of_fault(error), self._expects_a_token  # More is shown after the login.
        if (
            self._is_waiting
            and kind not in self._bad_lines
            and len(self._bad_lines) < _MOST_BAD_LINES
        ):
            self._bad_lines[kind] = self.explain(error)
        if len(self._shown) < _MOST_KINDS and self._is_new(kind):
            self._log.warn("Cannot read the server's line {what}", what=self.explain(error))

    def stalled(self, rest: bytes) -> None:
        if self._is_new("stall"):
            self._log.warn(
                "Data comes from the server with no line end, so it cannot be read: {data}",
                data=self._show(rest),
            )

    def instead_of_the_reply(self) -> str:
        """What the server has sent since the request that waits, if that could not be read."""
        if self._bad_lines:
            lines = "; and ".join(self._bad_lines.values())
            return f", only what is not {self._decoder.dialect.name}: {lines}"
        if (rest := self._decoder.splitter.rest).strip():
            return f", only data with no line end: {self._show(rest)}"
        return ""

    def explain(self, error: ProtocolError) -> str:
        return explain_line(error.line, error, self._secrets, expects_token=self._expects_a_token)

    def _show(self, data: bytes) -> str:
        words = getattr(self._decoder.codec, "own_words", ())  # Only a table's codec has them.
        return show_line(data, self._secrets, expects_token=self._expects_a_token, own_words=words)

    @property
    def _expects_a_token(self) -> bool:
        is_a_login = isinstance(self._request, Login | TokenLogin)
        return is_a_login and abilities(self._decoder.dialect).issues_tokens

    def _is_new(self, kind: Hashable) -> bool:
        is_new = kind not in self._shown
        self._shown.add(kind)
        return is_new


def _kind_of_fault(error: ProtocolError) -> Hashable:
    """A value that is equal for lines that are wrong in the same way."""
    if isinstance(error, Unreadable):
        return type(error), error.row, error.field, error.out_of_range, error.expected
    return type(error), error.reason  # A hand-written codec says no more than this.
