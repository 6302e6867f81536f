"""A client's side of one connection, with no I/O: the login, and each request with its reply."""

from __future__ import annotations

from collections import deque

from attrs import define, evolve

from . import messages as m
from .abilities import abilities, can_ask, gets_a_reply
from .decoder import Decoded, Decoder
from .errors import Disconnected, LoginFailed, ProtocolError, Refused, Unsupported
from .interfaces import IDialect
from .logins import is_pushed_to, login_sequence, possible_logins
from .masking import Secrets
from .messages import Message, Reason, Refusal, Request, Role

_MOST_SECRETS = 4


@define(eq=False)
class PendingRequest:
    """A request that ``ClientConnection.send`` has taken. ``reply`` is None until that comes."""

    request: Request
    reply: Message | None = None


class ClientConnection:
    """Speaks any dialect as a client. You move the bytes, and it does no I/O.

    It logs in first. Requests go out one at a time, because many servers run only the first line
    of a packet. So write ``data_to_send()`` at the start, and after each other call.

    :param dialect: A name, or the dialect itself.
    :param password: Without one the client only watches, where the dialect allows that.
    :param role: The account's role, for a dialect whose login states it. The default is ADMIN.
    :param token: One from an earlier login. It replaces the password, where the dialect allows.
    """

    def __init__(
        self,
        dialect: IDialect | str,
        *,
        user: str | None = None,
        password: str | None = None,
        role: Role | str | None = None,
        token: str | None = None,
    ) -> None:
        self.decoder = Decoder(dialect, "server")
        self.dialect = dialect = self.decoder.dialect
        self.role: Role | None = None
        """The role that the server has named, if it has."""
        self.token: str | None = None
        """The token of this login, if the dialect has tokens."""
        self.secrets = Secrets(most=_MOST_SECRETS)
        self.awaited: PendingRequest | None = None
        """The request that has been written and has no reply yet."""

        logins = _logins_for(dialect, user, password, role, token)
        login = logins[0]
        self._password_login = next((each for each in logins if isinstance(each, m.Login)), None)
        self._role_is_a_guess = isinstance(login, m.Login) and len(logins) > 1
        self.must_poll = abilities(dialect).polls and not is_pushed_to(dialect, login)
        """Whether a reading comes only as the reply to ``Poll()``."""
        # A client with nothing to say learns from the greeting whether there is room for it.
        self.awaits_greeting = login is None and abilities(dialect).greets
        self._queue = deque(map(PendingRequest, login_sequence(dialect, login)))
        self._steps_left = len(self._queue)
        self._logged_out = False
        self._depends_on_token = False
        self._retry: tuple[PendingRequest, Refusal] | None = None
        """The request for which a new login is made, and its first reply."""
        self._goodbye: m.Goodbye | None = None
        self._failure: LoginFailed | Disconnected | None = None

    @property
    def logged_in(self) -> bool:
        """Whether the login and its steps are over, and have not been undone."""
        return not (self._steps_left or self.awaits_greeting or self._logged_out or self._failure)

    def send(self, request: Request) -> PendingRequest:
        """Queue a request, even before the login is over.

        Raises Unsupported if the dialect lacks it, and ProtocolError if it cannot be written.
        """
        require_sendable(self.dialect, request)
        if self._failure:
            raise self._failure
        self._queue.append(pending := PendingRequest(request))
        return pending

    def withdraw(self, pending: PendingRequest) -> bool:
        """Take a request back. False means that it has been written already."""
        if is_queued := pending in self._queue:
            self._queue.remove(pending)
        return is_queued

    def data_to_send(self) -> bytes:
        """The bytes to write now, which are often none. Raises Disconnected after a bad length."""
        if self._failure and self.decoder.broken:
            raise self._failure
        data = b""
        while self._queue and not (self.awaited or self.awaits_greeting or self._failure):
            self.awaited = pending = self._queue.popleft()
            self.secrets.note(pending.request)
            data += self.decoder.codec.encode(pending.request)
            if not gets_a_reply(self.dialect, pending.request):
                self._note(pending.request, m.as_reply(pending.request, m.Done()))
                self._answer(pending, m.Done())
        return data

    def receive_data(self, data: bytes) -> list[Message | ProtocolError]:
        """Take the server's next bytes, and return a list as ``Decoder.feed`` does.

        Raises LoginFailed. ``b""`` says that the server has closed the connection. That raises
        Disconnected if a reply is still due and no message is left, and so does each later call.
        """
        if data:
            return self._interpret_all(self.decoder.feed(data))
        decoded = self._interpret_all(self.decoder.flush(final=True))
        self._failure = Disconnected(describe_close(self._goodbye))
        is_due = self.awaited or self.awaits_greeting or self._queue
        if is_due and all(isinstance(each, ProtocolError) for each in decoded):
            raise self._failure
        return decoded

    def flush(self) -> list[Message | ProtocolError]:
        """Return what a silence completes, as ``Decoder.flush`` does. Raises LoginFailed."""
        return self._interpret_all(self.decoder.flush())

    @property
    def flush_after(self) -> float | None:
        """After so many seconds with no data, call ``flush``. None means that there is no need."""
        return self.decoder.flush_after

    def _interpret_all(self, decoded: list[Decoded]) -> list[Decoded]:
        if self._failure:
            raise self._failure
        meanings = [e if isinstance(e, ProtocolError) else self.interpret(e) for e in decoded]
        if self.decoder.broken:
            self._failure = Disconnected(f"the server's stream cannot be read: {decoded[-1]}")
        return [each for each in meanings if each is not None]

    def interpret(self, message: Message) -> Message | None:
        """What a message means here; None for one that is dealt with. Raises LoginFailed."""
        self.awaits_greeting = False
        self.secrets.note(message)
        if isinstance(message, m.Goodbye):
            self._goodbye = message
        elif isinstance(message, Refusal) and message.text:
            message = evolve(message, text=self.secrets.mask(message.text))
        pending = self.awaited
        if pending is None or (reply := m.as_reply(pending.request, message)) is None:
            return message
        request = m.bare(pending.request)
        if isinstance(reply, Refusal):
            reply = reply.answering(request.action) if isinstance(request, m.Command) else reply
            return self._refused(pending, reply)
        if isinstance(request, m.Command) and isinstance(reply, m.Accepted):
            reply = evolve(reply, action=request.action)
        self._note(request, reply)
        return self._answer(pending, reply)

    def _answer(self, pending: PendingRequest, reply: Message) -> Message:
        pending.reply, self.awaited = reply, None
        self._steps_left = max(0, self._steps_left - 1)
        return reply

    def _note(self, request: Message, reply: Message | None) -> None:
        """Remember who the client is after a request that has worked."""
        if isinstance(request, (*m.LOGINS, m.Logout)):
            self._logged_out = isinstance(request, m.Logout)
            self._depends_on_token = isinstance(request, m.TokenLogin)
            self.token = getattr(reply, "token", None) or getattr(request, "token", None)
            self.role = getattr(reply, "role", None)
        elif isinstance(reply, m.Watching | m.HasRole):
            self.role = reply.role or self.role

    def _refused(self, pending: PendingRequest, refusal: Refusal) -> Message | None:
        if self._steps_left:
            refused = Refused(refusal.reason, refusal.text)
            hint = "; an observer's account needs role=Role.OBSERVER" * self._role_is_a_guess
            self._failure, self.awaited = LoginFailed(f"login failed: {refused}{hint}"), None
            raise self._failure from refused
        if self._retry and pending.request is self._password_login:
            # The new login has failed, so the first refusal stands.
            (pending, refusal), self._retry = self._retry, None
            self.withdraw(pending)
        elif login := self._login_that_would_help(pending, refusal):
            self._retry, self.awaited = (pending, refusal), None
            self._queue.extendleft([pending, PendingRequest(login)])
            return None
        return self._answer(pending, refusal)

    def _login_that_would_help(self, pending: PendingRequest, refusal: Refusal) -> m.Login | None:
        """A token runs out, or someone else logs it out. What was refused for that was not done."""
        has_ended = refusal.reason is Reason.BAD_TOKEN or (
            refusal.reason is Reason.NOT_ADMIN and self._depends_on_token
        )
        was_retried = self._retry and self._retry[0] is pending
        may_log_in = not (self.dialect.rules.login_first or was_retried or self._logged_out)
        return self._password_login if has_ended and may_log_in else None


def _logins_for(
    dialect: IDialect,
    user: str | None,
    password: str | None,
    role: Role | str | None,
    token: str | None,
) -> list[Request | None]:
    """The login to send, and after it those that could stand in for it."""
    for name, value in {"user": user, "password": password, "token": token}.items():
        if not isinstance(value, str | None):
            raise TypeError(f"the {name} must be text, and not {type(value).__name__}")
    role = m.as_role(role)
    if token and can_ask(dialect, m.TokenLogin(token)):
        others = possible_logins(dialect, user, password, role) if password else []
        return [m.TokenLogin(token), *others]
    if token and password is None:
        require_sendable(dialect, m.TokenLogin(token))
    return possible_logins(dialect, user, password, role)


def require_sendable(dialect: IDialect, request: Request) -> None:
    """Raise now, and not when its turn comes, if a request cannot be written."""
    if not isinstance(request, Request):
        raise TypeError("a client sends a request, such as Command(Action.SPEED_UP) or Poll()")
    if isinstance(request, m.Command) and not isinstance(request.action, m.Action):
        raise TypeError('a command holds an Action, such as Action.named("speed-up")')
    value = getattr(m.bare(request), "value", None)
    if not (value is None or m.is_a_value(value)):
        raise ProtocolError("a command's value is an ordinary number, or text")
    if can_ask(dialect, request):
        return
    try:
        dialect.client_codec().encode(request)
    except Exception as error:  # A codec that is older than a request may fail on it in any way.
        if isinstance(error, ProtocolError) and not isinstance(error, Unsupported):
            raise
    raise Unsupported(f"{dialect.name} has no {_name_of(dialect, m.bare(request))}")


def _name_of(dialect: IDialect, request: Message) -> str:
    if isinstance(request, m.Command):
        if request.value is not None:
            return f"{request.action.value} command with that value"
        needs_a_value = request.action in abilities(dialect).value_actions
        return f"{request.action.value} command" + " without a value" * needs_a_value
    return "user list" if isinstance(request, m.ListUsers) else type(request).__name__


def describe_close(goodbye: m.Goodbye | None) -> str:
    if goodbye is None:
        return "the server closed the connection"
    why = m.EXPLANATIONS[goodbye.reason] if goodbye.reason else "it said goodbye"
    return f"the server closed the connection: {why}"
