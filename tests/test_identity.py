"""Several connections and the page share tokens. A small model says who may drive."""

import pytest
from attrs import define
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from twisted.internet.defer import ensureDeferred

import twisted_vatp as vatp
from tabled import small
from twisted_vatp._auth import tokens
from twisted_vatp._server.virtual_connection import VirtualConnection
from twisted_vatp.tables import Row
from twisted_vatp.testing._memory import MemoryEndpoint, wait
from world import Later, World, slow_accounts

DAY = 86400
PASSWORDS = {"admin": "1234", "observer1": "obspass"}


def dialect(**rules):
    requests = [
        Row("OPEN", vatp.Step),
        Row("AGAIN {token}", vatp.TokenLogin),
        Row("WITH {token} {action}", vatp.Command),
        Row("OUT", vatp.Logout),
    ]
    return small(requests, [Row("KEY {token}", vatp.LoggedIn)], rules=vatp.Rules(**rules))


WITH_A_STEP = dialect(before_login=[vatp.Step()])


@define
class Client:
    wire: object
    seen: set
    opened: bool = False
    user: str | None = None
    proof: str | None = None


class Machine(RuleBasedStateMachine):
    """A client drives if an admin's password let it in, or an admin's token that still lives."""

    clients = st.integers(0, 2)
    picks = st.integers(0, 20)

    @initialize()
    def start(self):
        self.world = World(interval=100 * DAY)
        self.all = [Client(self.world.open(WITH_A_STEP), set()) for _ in range(3)]
        self.issued, self.alive = ["0" * 32], {}
        for client in self.all:
            self.open(self.all.index(client))
            self.log_in(self.all.index(client), "observer1")

    def user_of(self, client):
        return client.user if client.proof is None or client.proof in self.alive else None

    def come_in(self, client, user, token, proof):
        client.user, client.proof = user, proof
        client.seen.add(token)

    @rule(who=clients)
    def open(self, who):
        assert self.all[who].wire.say("OPEN") == ["OK"]
        self.all[who].opened = True

    @rule(who=clients, user=st.sampled_from(["admin", "admin", "observer1"]))
    def log_in(self, who, user):
        client = self.all[who]
        (reply,) = client.wire.say(f"IN {user} {PASSWORDS[user]}")
        assert reply.startswith("KEY") == client.opened
        if client.opened:
            self.issued.append(token := reply[4:])
            self.alive[token] = user
            self.come_in(client, user, token, proof=None)

    @rule(who=clients)
    def fail_to_log_in(self, who):
        assert self.all[who].wire.say("IN admin wrong")[0].startswith("NO")

    @rule(who=clients, pick=picks, in_a_request=st.booleans())
    def use_a_token(self, who, pick, in_a_request):
        client, token = self.all[who], self.issued[-1 - pick % len(self.issued)]
        (reply,) = client.wire.say(f"WITH {token} TURN_LEFT" if in_a_request else f"AGAIN {token}")
        user = self.alive.get(token) if client.opened else None
        assert (not reply.startswith("NO")) == (user == "admin" if in_a_request else bool(user))
        if user:
            self.come_in(client, user, token, proof=token)

    @rule(who=clients)
    def log_out(self, who):
        client = self.all[who]
        assert client.wire.say("OUT") == ["OK"]
        self.alive = {key: user for key, user in self.alive.items() if key not in client.seen}
        self.all[who] = Client(client.wire, set())

    @rule(pick=picks)
    def log_out_from_the_page(self, pick):
        token = self.issued[-1 - pick % len(self.issued)]
        ensureDeferred(VirtualConnection(self.world.hub, "127.0.0.1", 1, token).log_out())
        self.alive.pop(token, None)

    @precondition(lambda self: self.world.clock.seconds() < World().clock.seconds() + 60 * DAY)
    @rule()
    def let_the_tokens_expire(self):
        self.world.clock.advance(30 * DAY)
        self.alive.clear()

    @invariant()
    def only_admins_drive_and_the_list_agrees(self):
        users = [self.user_of(client) for client in self.all]
        drove = [client.wire.say("DO TURN_LEFT") == ["OK"] for client in self.all]
        assert drove == [user == "admin" for user in users]
        assert [user.name for user in self.world.hub.users()] == users

    @invariant()
    def the_page_knows_the_same_tokens(self):
        for token in self.issued:
            account = VirtualConnection(self.world.hub, "127.0.0.1", 1, token).session.account
            assert (account and account.name) == self.alive.get(token)


TestMachine = Machine.TestCase
TestMachine.settings = settings(stateful_step_count=30)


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
    assert all(map(world.hub.token_holder, issued[100:]))
    wire.say("OUT")
    assert not any(map(world.hub.token_holder, issued))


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


def test_a_client_that_came_back_by_its_token_uses_its_password_once_that_has_ended():
    world, shared = World(interval=100 * DAY), vatp.get_dialect("subscribe")
    endpoint = MemoryEndpoint(world.clock, world.factory(shared))
    url = "subscribe://admin:1234@host"
    client = wait(world.clock, vatp.connect(world.clock, url, endpoint=endpoint, reconnect=True))
    world.hub.peers()[0].close()
    world.clock.pump([1] * 5)
    assert "AUTH token=***" in "".join(world.audit)
    world.clock.advance(30 * DAY)
    assert wait(world.clock, client.send(vatp.Action.SPEED_UP)).action is vatp.Action.SPEED_UP
