"""Making conversations up."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from random import Random

from ..._protocol.abilities import can_ask
from ..._protocol.errors import ProtocolError
from ..._protocol.framing import Framing
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.logins import steps_before
from ..._protocol.messages import (
    Action,
    AskRole,
    Command,
    Hello,
    ListUsers,
    Login,
    Logout,
    Observe,
    Ping,
    Poll,
    Quit,
    Request,
    Role,
    Subscribe,
    TokenLogin,
    Unsubscribe,
    WithToken,
)
from ..._protocol.samples import sample_text
from ..._support.mutation import mutate
from ..probe.forgery import with_secret, wrong_login
from .conversation import Conversation, frames_in


def classics(dialect: IDialect, user: str | None, *, can_log_in: bool) -> Iterator[Conversation]:
    """What breaks most servers, and would take chance a while to find."""
    framing = framing_of(dialect, "client")

    def spelled(*requests: Request) -> tuple[bytes, ...]:
        return tuple(
            dialect.client_codec().encode(each) for each in requests if can_ask(dialect, each)
        )

    turn = Command(Action.TURN_LEFT)
    privileged = spelled(turn, ListUsers())[:1]
    yield Conversation(False, privileged)
    for secret in (
        TokenLogin(sample_text(dialect, "token")),
        wrong_login(dialect, user, None),
        WithToken(turn, sample_text(dialect, "token")),
    ):
        if secret and can_ask(dialect, secret):
            steps = spelled(*steps_before(dialect, secret))
            yield Conversation(False, (*steps, with_secret(dialect, secret, ""), *privileged))
    for login in [True, False] if can_log_in else [False]:
        for size in (5000, 60_000):
            with suppress(ProtocolError):
                yield Conversation(login, (framing.wrap(b"A" * size),), leaves=True)
        yield Conversation(login, (b"".join(privileged) * 100,), leaves=True)


def _damaged(framing: Framing, data: bytes, random: Random) -> bytes:
    frames = frames_in(framing, data)
    victim = random.randrange(len(frames))
    pieces = list(map(framing.wrap, frames))
    if framing.with_a_wrong_length(frames[victim], 0) and random.random() < 0.3:
        lie = random.choice([-1, -(2**31), 0, 1, len(data), 65535, 2**31 - 1, 2**32, 10**20])
        pieces[victim] = framing.with_a_wrong_length(frames[victim], lie) or b""
    else:
        for _ in range(random.choice([1, 1, 2, 3])):
            frames[victim] = mutate(frames[victim], random)
        try:
            pieces[victim] = framing.wrap(frames[victim])
        except ProtocolError:
            pieces[victim] = frames[victim]
    return b"".join(pieces)


def invent(dialect: IDialect, random: Random, *, can_log_in: bool) -> Conversation:
    login = random.random() < 0.6 and can_log_in
    packets: list[bytes] = []
    for index in range(random.randint(1, 6)):
        data = _request(dialect, random, entering=index == 0 and not login)
        if random.random() < 0.6:
            data = _damaged(framing_of(dialect, "client"), data, random)
        cut = random.randint(0, len(data))
        match random.randrange(10):
            case 0:
                packets += [data[:cut], data[cut:]]
            case 1:
                packets.append(data[:cut])
            case 2 if packets:
                packets[-1] += data
            case _:
                packets.append(data)
    return Conversation(login, tuple(filter(None, packets)), leaves=random.random() < 0.1)


def _request(dialect: IDialect, random: Random, *, entering: bool) -> bytes:
    word = f"fuzz{random.randrange(10_000)}"
    ways_in: list[Request] = [
        Login(random.choice(["admin", "admin1", word]), word, random.choice(list(Role))),
        TokenLogin(f"{random.getrandbits(128):032x}"),
        Observe(word),
        Subscribe(),
        Hello(word),
    ]
    others: list[Request] = [*map(Command, Action), ListUsers(), ListUsers(), Ping(), Quit()]
    others += [
        Poll(),
        Unsubscribe(),
        Logout(),
        AskRole(),
        *dialect.rules.before_login,
        *dialect.rules.after_login,
    ]
    requests = [each for each in ways_in * (1 + 2 * entering) + others if can_ask(dialect, each)]
    if not requests:
        return framing_of(dialect, "client").wrap(word.encode())
    request = random.choice(requests)
    signed = WithToken(request, sample_text(dialect, "token"))
    return dialect.client_codec().encode(signed if can_ask(dialect, signed) else request)
