"""Several connections and the page share tokens. A small model says who may drive."""

import pytest
from attrs import Factory, define
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from twisted.internet.defer import ensureDeferred, gatherResults

import twisted_vatp as vatp
from helpers.tabled import client_of, small
from helpers.world import START, Later, World, slow_accounts
from twisted_vatp._server.auth import tokens
from twisted_vatp._server.virtual_connection import VirtualConnection
from twisted_vatp.tables import Row
from twisted_vatp.testing._memory import MemoryEndpoint, wait

DAY = 86400
PASSWORDS = {"admin": "1234", "observer1": "obspass"}
ROLES = {"admin": vatp.Role.ADMIN, "observer1": vatp.Role.OBSERVER}


def dialect(**rules):
    requests = [
        Row("OPEN", vatp.Step),
        Row("AGAIN {token}", vatp.TokenLogin),
        Row("WITH {token} {action}", vatp.Command),
        Row("OUT", vatp.Logout),
    ]
    return small(requests, [Row("KEY {token}", vatp.LoggedIn)], rules=vatp.Rules(**rules))


RULES = st.fixed_dictionaries(
    {
        "login_first": st.booleans(),
        "watch_on_connect": st.booleans(),
        "watch_on_login": st.booleans(),
        "watch_on_silence": st.booleans(),
        "before_login": st.sampled_from([[], [vatp.Step()]]),
    }
)


@define
class Client:
    wire: object
    opened: bool
    seen: set = Factory(set)
    has_logged_in: bool = False
    user: str | None = None
    proof: str | None = None


class Machine(RuleBasedStateMachine):
    """A client drives if an admin's password let it in, or an admin's token that still lives."""

    clients = st.integers(0, 2)
    picks = st.integers(0, 20)

    @initialize(rules=RULES)
    def start(self, rules):
        self.world, self.dialect = World(interval=100 * DAY), dialect(**rules)
        self.rules = self.dialect.rules
        self.all = [self.connect() for _ in range(3)]
        self.issued, self.alive = ["0" * 32], {}
        self.open(0)
        self.log_in(0, "admin")

    def connect(self):
        return Client(self.world.open(self.dialect), opened=not self.rules.before_login)

    def replace(self, client):
        """The list is in the order of connecting, so the new client comes last."""
        client.wire.hang_up()
        self.all = [*(each for each in self.all if each is not client), self.connect()]

    def succeeds(self, client, line):
        """Return the reply, or None for a refusal. Only where logins come first may that close."""
        (reply,) = client.wire.say(line)
        refused = reply.startswith("NO")
        if client.wire.closed:
            assert (refused, self.rules.login_first) == (True, True)
            self.replace(client)
        return None if refused else reply

    def may_ask(self, client):
        return bool(client.user) or self.rules.watch_on_connect or not self.rules.login_first

    def may_log_in(self, client):
        return client.opened and not (self.rules.login_first and client.has_logged_in)

    def come_in(self, client, user, token, proof):
        client.user, client.proof = user, proof
        client.seen.add(token)

    def end(self, ended):
        self.alive = {token: user for token, user in self.alive.items() if token not in ended}
        for client in self.all:
            assert client.wire.closed == (client.proof in ended)
            if client.wire.closed:
                self.replace(client)

    @rule(who=clients)
    def open(self, who):
        if self.rules.before_login:
            assert self.succeeds(self.all[who], "OPEN")
            self.all[who].opened = True

    @rule(who=clients, user=st.sampled_from(["admin", "admin", "observer1"]))
    def log_in(self, who, user):
        client = self.all[who]
        reply = self.succeeds(client, f"IN {user} {PASSWORDS[user]}")
        assert bool(reply) == self.may_log_in(client)
        if reply:
            self.issued.append(token := reply[4:])
            self.alive[token] = user
            self.come_in(client, user, token, proof=None)
            client.has_logged_in = True

    @rule(who=clients)
    def fail_to_log_in(self, who):
        assert not self.succeeds(self.all[who], "IN admin wrong")

    @rule(who=clients, pick=picks)
    def log_in_by_token(self, who, pick):
        client, token = self.all[who], self.issued[-1 - pick % len(self.issued)]
        user = self.alive.get(token) if self.may_log_in(client) else None
        assert bool(self.succeeds(client, f"AGAIN {token}")) == bool(user)
        if user:
            self.come_in(client, user, token, proof=token)
            client.has_logged_in = True

    @rule(who=clients, pick=picks)
    def drive_with_a_token(self, who, pick):
        client, token = self.all[who], self.issued[-1 - pick % len(self.issued)]
        user = self.alive.get(token) if client.opened and self.may_ask(client) else None
        assert bool(self.succeeds(client, f"WITH {token} TURN_LEFT")) == (user == "admin")
        if user:
            gave_the_password = (client.user, client.proof) == (user, None)
            self.come_in(client, user, token, proof=None if gave_the_password else token)

    @rule(who=clients)
    def drive(self, who):
        client = self.all[who]
        assert bool(self.succeeds(client, "DO TURN_LEFT")) == (client.user == "admin")

    @rule(who=clients)
    def log_out(self, who):
        client = self.all[who]
        assert bool(self.succeeds(client, "OUT")) == self.may_ask(client)
        if self.may_ask(client):
            self.all[who] = Client(client.wire, opened=not self.rules.before_login)
            self.end(client.seen)

    @rule(pick=picks)
    def log_out_from_the_page(self, pick):
        token = self.issued[-1 - pick % len(self.issued)]
        ensureDeferred(VirtualConnection(self.world.hub, "127.0.0.1", 1, token).log_out())
        self.end({token})

    @precondition(lambda self: self.world.clock.seconds() < START + 60 * DAY)
    @rule()
    def let_the_tokens_expire(self):
        self.world.clock.advance(30 * DAY)
        for client in self.all:
            if not client.user:  # Its time to log in may be over.
                self.replace(client)
        self.end(set(self.issued))

    @invariant()
    def the_list_names_those_who_are_logged_in(self):
        """This sends nothing, since a request would bring a stale identity up to date."""
        listed = [(user.name, user.role) for user in self.world.hub.users() if user.authenticated]
        assert listed == [(client.user, ROLES[client.user]) for client in self.all if client.user]

    @invariant()
    def the_page_knows_the_same_tokens(self):
        for token in self.issued:
            account = VirtualConnection(self.world.hub, "127.0.0.1", 1, token).session.account
            assert (account and account.name) == self.alive.get(token)


TestMachine = Machine.TestCase
TestMachine.settings = settings(stateful_step_count=30, max_examples=3 * settings().max_examples)


def log_in(wire):
    return wire.say("IN admin 1234")[0][4:]


@pytest.mark.parametrize("login_first", [False, True])
def test_a_logout_at_once_ends_the_telemetry_and_the_entry_of_those_who_share_its_token(
    login_first,
):
    world, shared = World(), dialect(login_first=login_first)
    first, second = world.open(shared), world.open(shared)
    second.say(f"AGAIN {log_in(first)}")
    first.say("OUT")
    world.tick()
    assert second.heard() == []
    assert not any(user.authenticated for user in world.hub.users())


def test_a_logout_ends_the_tokens_of_all_logins_on_its_connection(monkeypatch):
    monkeypatch.setattr(tokens, "MOST_PER_ACCOUNT", 1000)
    world, shared = World(), dialect()
    wire = world.open(shared)
    issued = [log_in(wire) for _ in range(1100)]
    assert all(map(world.hub.authenticator.token_holder, issued[100:]))
    wire.say("OUT")
    assert not any(map(world.hub.authenticator.token_holder, issued))


def test_no_telemetry_goes_before_a_logins_reply_when_the_earlier_token_ends_meanwhile():
    later, shared = Later(), dialect(watch_on_connect=True)
    world = World(directory=slow_accounts(later, admin="1234", other="5678"))
    first, second = world.open(shared), world.open(shared)
    first.say("IN admin 1234")
    later.finish()
    second.say(f"AGAIN {first.heard()[0][4:]}", "IN other 5678")
    first.say("OUT")
    world.tick()
    assert second.heard() == []


@pytest.mark.parametrize("end", ["expiry", "eviction"])
def test_an_idle_connection_is_closed_when_its_token_ends(end, monkeypatch):
    monkeypatch.setattr(tokens, "MOST_PER_ACCOUNT", 1)
    world, shared = World(interval=100 * DAY), dialect()
    first, second = world.open(shared), world.open(shared)
    second.say(f"AGAIN {log_in(first)}")
    world.clock.advance(30 * DAY - 1)
    assert not second.closed
    if end == "expiry":
        world.clock.advance(1)
    else:
        log_in(first)
    assert (first.closed, second.closed, len(world.hub.users())) == (False, True, 1)
    assert "[admin] [DISC] Closed: its token has ended" in "".join(world.audit)


def test_a_request_that_comes_before_the_timer_finds_the_token_expired():
    world, shared = World(interval=100 * DAY), dialect()
    first, second = world.open(shared), world.open(shared)
    second.say(f"AGAIN {log_in(first)}")
    world.clock.rightNow += 30 * DAY
    assert (second.say("DO SPEED_UP")[0][:2], second.closed) == ("NO", True)


def test_a_connection_that_has_gone_leaves_no_timer_for_its_token():
    world, shared = World(), dialect()
    token = log_in(world.open(shared))
    timers = world.clock.getDelayedCalls()[:]
    (wire := world.open(shared)).say(f"AGAIN {token}")
    wire.hang_up()
    assert world.clock.getDelayedCalls() == timers


def test_a_client_that_came_back_by_its_token_uses_its_password_once_that_has_ended():
    world, shared = World(), vatp.get_dialect("subscribe")
    endpoint = MemoryEndpoint(world.clock, world.factory(shared))
    url = "subscribe://admin:1234@host"
    client = wait(world.clock, vatp.connect(world.clock, url, endpoint=endpoint, reconnect=True))
    world.hub.peers()[0].close()
    world.clock.pump([1] * 5)
    world.hub.authenticator.revoke([world.hub.peers()[0].session.identity.token])
    world.clock.pump([1] * 30)
    wait(world.clock, client.telemetry(max_age=0).get())
    assert wait(world.clock, client.send(vatp.Action.SPEED_UP)).action is vatp.Action.SPEED_UP


@pytest.mark.parametrize("token_in_requests", [False, True])
def test_requests_that_are_refused_together_share_one_login_and_keep_their_order(token_in_requests):
    shared = dialect() if token_in_requests else vatp.get_dialect("subscribe")
    world, ran = World(interval=100 * DAY), []
    world.vehicle.perform = ran.append
    client = client_of(world, shared)
    if token_in_requests:
        world.clock.advance(30 * DAY)
    else:  # Another server may end a login by token, and leave the connection open.
        client._manager.live().connection._depends_on_token = True  # noqa: SLF001
        world.hub.peers()[0].session.identify(None)
    actions = [vatp.Action.SPEED_UP, vatp.Action.TURN_LEFT, vatp.Action.SLOW_DOWN]
    wait(world.clock, gatherResults([client.send(action) for action in actions]))
    assert (ran, "".join(world.audit).count("Authentication successful")) == (actions, 2)
