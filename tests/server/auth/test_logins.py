"""Password checks, the throttle, tokens and revocation."""

import hashlib
import os
import shutil
import sqlite3
from contextlib import closing

import argon2
import pytest
from attrs import evolve
from twisted.cred.credentials import IUsernamePassword
from twisted.cred.error import UnauthorizedLogin
from twisted.internet.defer import execute

from helpers.processes import ROOT
from helpers.world import Later, World, accounts_of, new_clock, slow_accounts
from twisted_vatp import Role
from twisted_vatp._protocol.errors import BadFile
from twisted_vatp._server.auth import accounts_file, tokens
from twisted_vatp._server.auth.accounts import Account, Accounts, ApplicationAccounts, demo_accounts
from twisted_vatp._server.auth.hashes import Argon2Hash, SaltedSha256
from twisted_vatp._server.auth.token_file import TokenFile
from twisted_vatp._server.auth.tokens import Tokens

WELCOME = ["RESP|OK:Authenticated as ADMIN"]
FAILED = ["RESP|ERROR:Authentication failed"]
DAY = 86400


def settle(later, world):
    while later.pending:
        later.finish()
        world.clock.advance(0)


def attempt(world, line, host="127.0.0.1"):
    wire = world.open("rfc", host=host)
    wire.protocol.dataReceived(line.encode() + b"\n")
    return wire


def test_five_thousand_logins_to_one_account_cost_one_hash_and_all_get_in():
    later = Later()
    world = World(directory=slow_accounts(later, observer1="obspass"))
    world.clock.callLater = _unsorted(world.clock)
    wires = [attempt(world, "AUTH|OBSERVER:observer1:obspass") for _ in range(5000)]
    settle(later, world)
    assert {tuple(wire.heard()) for wire in wires} == {("RESP|OK:Authenticated as OBSERVER",)}
    assert later.calls == 1


def _unsorted(clock):
    """Clock sorts all its calls at each step, so the 5,000 login deadlines go on another."""
    soon = clock.callLater
    return lambda delay, *call: (soon if delay == 0 else new_clock().callLater)(delay, *call)


def test_only_two_hashes_run_at_once():
    later = Later()
    world = World(directory=slow_accounts(later, admin1="adminpass"))
    for number in range(10):
        attempt(world, f"AUTH|ADMIN:admin1:guess{number}", host=f"10.0.0.{number}")
    assert len(later.pending) == 2
    later.finish()
    assert later.calls == 10


@pytest.mark.parametrize("user", ["admin1", "nobody", "legacy"])
def test_every_failure_costs_one_hash_whoever_it_names(user):
    later = Later()
    legacy = Account("legacy", Role.ADMIN, SaltedSha256.of("x"))
    world = World(directory=Accounts([legacy, *accounts_of(admin1="adminpass")], later))
    wire = attempt(world, f"AUTH|ADMIN:{user}:wrong")
    assert (wire.heard(), later.calls) == ([], 1)
    later.finish()
    assert wire.heard() == FAILED


def test_the_decoys_password_opens_no_other_name():
    later = Later()
    wire = attempt(World(directory=slow_accounts(later, admin1="pw")), "AUTH|ADMIN:nobody:pw")
    later.finish()
    assert wire.heard() == FAILED


def test_twenty_failures_block_an_address_for_a_minute(logged):
    world = World()
    for number in range(19):
        attempt(world, f"AUTH|ADMIN:user{number % 2}:no{number // 2}")
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == WELCOME
    _, token = log_in(world)
    world.open("subscribe").say("AUTH admin no")
    assert works(world, token)
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == FAILED
    assert world.open("colon").say("AUTH:ADMIN:1234") == ["AUTH:FAIL:invalid_password"]
    assert attempt(world, "AUTH|ADMIN:admin:1234", host="10.0.0.2").heard() == WELCOME
    world.clock.advance(59)
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == FAILED
    world.clock.advance(1)
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == WELCOME
    assert logged == ["Refusing logins from 127.0.0.1 for 60 s after 20 failures"]


@pytest.mark.parametrize(
    ("dialect", "line"),
    [
        ("subscribe", "AUTH token={:032x}"),
        ("token", "LOGIN ADMINTOKEN {:032x}"),
        ("rfc", "AUTH|ADMIN:admin:old"),
        ("colon", "AUTH:ADMIN:old"),
    ],
)
def test_stale_tokens_and_one_stale_password_are_no_guesses(dialect, line):
    world = World()
    for number in range(100):
        world.open(dialect).say(line.format(number))
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == WELCOME


def test_a_class_that_retries_its_old_passwords_is_counted_once():
    world = World()
    for _ in range(4):
        for number in range(15):
            attempt(world, f"AUTH|ADMIN:pupil{number}:old")
        world.clock.advance(301)
    for number in range(15):
        attempt(world, f"AUTH|ADMIN:pupil{number}:old")
        attempt(world, f"AUTH|ADMIN:pupil{number}:typo")
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == WELCOME


def test_a_password_that_could_not_be_checked_is_logged_but_not_kept_or_counted(
    monkeypatch, logged
):
    def short_of_memory(*_):
        raise argon2.exceptions.VerificationError("Memory allocation error")

    world = World(directory=Accounts(accounts_of(admin="pw")))
    with monkeypatch.context() as patch:
        patch.setattr(argon2.PasswordHasher, "verify", short_of_memory)
        for password in ["pw", *range(30)]:
            assert attempt(world, f"AUTH|ADMIN:admin:{password}").heard() == FAILED
    assert attempt(world, "AUTH|ADMIN:admin:pw").heard() == WELCOME
    assert world.hub.stats.failed_logins == 0
    assert logged == [
        "Checking passwords is failing: argon2 says: Memory allocation error",
        "Checking passwords works again",
    ]


def test_a_hash_that_can_never_be_checked_neither_bars_other_admins_nor_frees_guesses():
    broken, good = accounts_of(broken="x", good="pw")
    broken = evolve(broken, hash=Argon2Hash(broken.hash.text.replace("m=8", "m=1")))
    world = World(directory=Accounts([broken, good]))
    assert world.open("colon").say("AUTH:ADMIN:pw") == ["AUTH:OK:ADMIN"]
    for number in range(20):
        world.open("colon").say(f"AUTH:ADMIN:guess{number}")
    assert world.open("colon").say("AUTH:ADMIN:pw") == ["AUTH:FAIL:invalid_password"]


class Checker:
    """An application's checker, which says no by raising ``error``."""

    credentialInterfaces = (IUsernamePassword,)

    def __init__(self, error, later=execute):
        self.error, self.later, self.password, self.calls = error, later, b"right", 0

    def requestAvatarId(self, credentials):
        self.calls += 1
        return self.later(self.check, credentials)

    def check(self, credentials):
        if credentials.password != self.password:
            raise self.error
        return credentials.username


def checked_by(checker):
    return World(directory=ApplicationAccounts(checker, [f"pupil{n}" for n in range(40)]))


either_error = pytest.mark.parametrize("error", [UnauthorizedLogin, KeyError])


@either_error
@pytest.mark.parametrize("at_once", [False, True])
def test_one_wrong_password_reaches_a_checker_seldom_and_locks_nobody_out(error, at_once):
    later = Later()
    world = checked_by(checker := Checker(error, later if at_once else execute))
    wires = [attempt(world, "AUTH|ADMIN:pupil0:old") for _ in range(500)]
    settle(later, world)
    assert [wire.heard() for wire in wires] == [FAILED] * 500
    assert checker.calls == (23 if at_once else 4)
    checker.later = execute
    assert attempt(world, "AUTH|ADMIN:pupil0:right").heard() == WELCOME
    checker.password = b"old"
    world.clock.advance(10)
    assert [attempt(world, "AUTH|ADMIN:pupil0:old").heard() for _ in range(9)] == [WELCOME] * 9


@either_error
@pytest.mark.parametrize("at_once", [False, True])
def test_guesses_are_bounded_however_a_checker_says_no(error, at_once):
    later = Later()
    world = checked_by(checker := Checker(error, later if at_once else execute))
    for number in range(200):
        attempt(world, f"AUTH|ADMIN:pupil{number}:guess")
    settle(later, world)
    assert attempt(world, "AUTH|ADMIN:pupil0:right").heard() == FAILED
    assert checker.calls == 20
    for number in range(600):
        attempt(world, f"AUTH|ADMIN:pupil0:guess{number}")
        settle(later, world)
        world.clock.advance(0.5)
    assert checker.calls <= 20 + 5 * 20


def test_a_class_gets_in_three_seconds_after_its_checker_works_again():
    world = checked_by(checker := Checker(ConnectionError))
    logins = [f"AUTH|ADMIN:pupil{number}:right" for number in range(40)]
    checker.password = None
    assert [attempt(world, line).heard() for line in logins] == [FAILED] * 40
    checker.password = b"right"
    world.clock.advance(3)
    assert [attempt(world, line).heard() for line in logins] == [WELCOME] * 40


def test_slow_failures_never_block():
    world = World()
    for number in range(50):
        attempt(world, f"AUTH|ADMIN:admin:no{number}")
        world.clock.advance(4)
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == WELCOME


def test_parallel_guesses_from_one_ipv6_network_get_twenty_checks_in_all():
    later = Later()
    world = World(directory=slow_accounts(later, admin1="guess99"))
    wires = [attempt(world, f"AUTH|ADMIN:admin1:guess{n}", f"2001:db8::{n}") for n in range(100)]
    settle(later, world)
    assert later.calls == 20
    assert [wire.heard() for wire in wires] == [FAILED] * 100


def test_the_right_password_with_the_wrong_role_is_no_guess():
    world = World()
    for _ in range(30):
        assert attempt(world, "AUTH|ADMIN:observer1:obspass").heard() == FAILED
    assert attempt(world, "AUTH|ADMIN:admin:1234").heard() == WELCOME


def log_in(world, user="admin", password="1234"):
    wire = world.open("subscribe")
    return wire, wire.say(f"AUTH {user} {password}")[0].split("=")[1]


def works(world, token):
    return world.open("subscribe").say(f"AUTH token={token}") == [f"AUTH-OK token={token}"]


def stored_world(path, directory=None, later=None):
    clock, directory = new_clock(), directory or demo_accounts()
    background = {"background": later} if later else {}
    store = Tokens(clock, directory, TokenFile(path), **background)
    return World(clock=clock, directory=directory, tokens=store, interval=DAY)


def test_a_token_lasts_thirty_days():
    world = World(interval=DAY)
    _, token = log_in(world)
    world.clock.advance(30 * DAY - 1)
    assert works(world, token)
    world.clock.advance(1)
    assert not works(world, token)


def test_tokens_are_bounded_for_each_account_in_memory_and_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(tokens, "MOST_PER_ACCOUNT", 3)
    world = stored_world(tmp_path / "t.db")
    _, admins = log_in(world)
    others = [log_in(world, "observer1", "obspass")[1] for _ in range(5)]
    for each in (world, stored_world(tmp_path / "t.db")):
        assert [works(each, token) for token in [admins, *others]] == [1, 0, 0, 1, 1, 1]


def test_a_token_is_on_disk_as_a_hash_before_anyone_learns_it(tmp_path):
    later = Later()
    world = stored_world(path := tmp_path / "t.db", later=later)
    wires = [world.open("token") for _ in range(10)]
    assert [wire.say("LOGIN ADMIN 1234") for wire in wires] == [[]] * 10
    later.finish()
    assert later.calls == 2  # the nine that waited shared a commit
    token = wires[-1].heard()[1].split()[1]
    assert works(stored_world(path), token)
    assert hashlib.sha256(token.encode()).digest() in path.read_bytes()
    assert token.encode() not in path.read_bytes()
    assert path.stat().st_mode & 0o777 == 0o600 or os.name != "posix"


def test_a_failing_token_file_is_reported_once_and_catches_up(tmp_path, logged):
    (folder := tmp_path / "state").mkdir()
    world = stored_world(folder / "t.db")
    folder.rename(tmp_path / "elsewhere")
    issued = [log_in(world)[1] for _ in range(3)]
    assert all(works(world, token) for token in issued)
    (tmp_path / "elsewhere").rename(folder)
    log_in(world)
    assert all(works(stored_world(folder / "t.db"), token) for token in issued)
    assert [text.partition(":")[0] for text in logged] == [
        "Saving tokens is failing",
        "Saving tokens works again",
    ]


@pytest.mark.parametrize(
    ("sql", "complaint"),
    [
        ("CREATE TABLE other (x)", "another program's database"),
        ("PRAGMA application_id = 1447122000; PRAGMA user_version = 2", "format version 2"),
        (None, "not a database"),
    ],
)
def test_a_foreign_or_newer_token_file_is_refused_and_left_alone(tmp_path, sql, complaint):
    path = tmp_path / "t.db"
    if sql:
        with closing(sqlite3.connect(path)) as database:
            database.executescript(sql)
    else:
        path.write_text("my notes, which are long enough to have a header")
    before = path.read_bytes()
    with pytest.raises(BadFile, match=complaint):
        TokenFile(path).load()
    assert path.read_bytes() == before


def test_the_files_of_format_version_1_still_open(tmp_path):
    """Never regenerate these files: they stand for what users have stored."""
    stored = ROOT / "tests" / "stored" / "1"
    shutil.copyfile(stored / "tokens.db", tmp_path / "tokens.db")
    directory = Accounts(accounts_file.load(stored / "accounts.txt"))
    world = stored_world(tmp_path / "tokens.db", directory)
    assert works(world, (stored / "token.txt").read_text().strip())
    assert attempt(world, "AUTH|ADMIN:pilot:correct horse").heard() == WELCOME
    assert attempt(world, "AUTH|ADMIN:chief:open sesame").heard() == WELCOME


def test_new_accounts_take_away_the_rights_of_connections_and_tokens(tmp_path):
    kept, demoted, removed, changed = accounts_of(kept="a", demoted="b", removed="c", changed="d")
    directory = Accounts([kept, demoted, removed, changed])
    world = stored_world(tmp_path / "t.db", directory)
    logins = [log_in(world, *pair) for pair in zip(directory.admins, "abcd", strict=True)]
    directory.replace([kept, evolve(demoted, role=Role.OBSERVER), *accounts_of(changed="e")])
    world.hub.accounts_changed()
    assert [wire.say("CMD TURN LEFT") for wire, _ in logins] == [
        ["CMD-ACK action=TURN_LEFT status=OK"],
        ["ERR not_authorized"],
        [],
        [],
    ]
    assert [wire.closed for wire, _ in logins] == [False, False, True, True]
    directory.replace([kept, demoted, removed, changed])  # restoring them revives nothing
    for each in (world, stored_world(tmp_path / "t.db", directory)):
        assert [works(each, token) for _, token in logins] == [True, True, False, False]


def test_a_password_that_changes_while_it_is_checked_fails():
    later = Later()
    world = World(directory=(directory := slow_accounts(later, admin1="old")))
    wire = attempt(world, "AUTH|ADMIN:admin1:old")
    directory.replace(accounts_of(admin1="new"))
    later.finish()
    assert wire.heard() == FAILED


@pytest.mark.parametrize("result", [None, False])
def test_a_checker_that_returns_no_name_is_reported_once(result, logged):
    world = checked_by(checker := Checker(UnauthorizedLogin))
    checker.check = lambda credentials: result
    assert [attempt(world, f"AUTH|ADMIN:pupil{n}:right").heard() for n in (0, 1)] == [FAILED] * 2
    (text,) = logged
    assert f"it returned {result}, so a login was refused" in text
