import hashlib
import os
import unicodedata
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.processes import vatp
from helpers.world import accounts_of, cheap_hash
from twisted_vatp import Role
from twisted_vatp._protocol.errors import BadFile
from twisted_vatp._server.auth import accounts_file

DIGEST = hashlib.sha256(b"pep#per" + b"open sesame").hexdigest()
ARGON2 = cheap_hash("secret").text
CLEAN = f"chief:pep#per:{DIGEST}\njosé:observer:{ARGON2}\n"


def load(tmp_path, data):
    (path := tmp_path / "accounts.txt").write_bytes(data)
    return accounts_file.load(path)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.strip().encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        f"\n# user:salt:hash\n  # indented\n{CLEAN}\n\n \n\x1a".encode(),
        CLEAN.replace("\n", "  # note: added in May\n").encode(),
        CLEAN.replace(":", " : ").replace("\n", " \t\xa0\n").encode(),
        CLEAN.replace(DIGEST, DIGEST.upper()).replace("observer", "OBSERVER").encode(),
        CLEAN.replace("é", "e\u0301").encode(),
    ],
)
def test_a_file_as_people_save_it(tmp_path, data):
    chief, jose = load(tmp_path, data)
    assert (chief.name, chief.role, jose.name, jose.role) == (
        "chief",
        Role.ADMIN,
        "josé",
        Role.OBSERVER,
    )
    assert (chief.hash.matches(b"open sesame"), jose.hash.matches(b"secret")) == (True, True)
    assert (chief.hash.matches(b"secret"), jose.hash.matches(b"open sesame")) == (False, False)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("ana:hunter2", "found 2 field"),
        ("ana:admin:hunter2", "neither argon2 nor 64 hex"),
        (f"ana:salt:{DIGEST[:-1]}", "neither argon2 nor 64 hex"),
        (f"ana:king:{ARGON2}", "role must be admin or observer"),
        (f"ana:admin:{ARGON2[:30]}", "damaged"),
        (f"ana:admin:{ARGON2.replace('m=8', 'm=4194304')}", "over 256 MiB"),
        (f"~ana:admin:{ARGON2}", "a user name is"),
        (f":admin:{ARGON2}", "a user name is"),
        (f"chief:admin:{ARGON2}", "chief is also on line 1"),
    ],
)
def test_a_bad_line_is_named_and_never_quoted(tmp_path, line, complaint):
    with pytest.raises(BadFile, match=f"accounts.txt, line 3: .*{complaint}") as error:
        load(tmp_path, (CLEAN + line).encode())
    assert "hunter2" not in str(error.value)


@given(st.binary() | st.text().map(lambda text: f"a:admin:{text}".encode()))
def test_any_bytes_give_accounts_or_a_numbered_complaint(data):
    try:
        outcome = len(list(accounts_file.parse(data)))
    except ValueError as error:
        outcome = int(str(error).split(":")[0].removeprefix("line "))
    assert 0 <= outcome <= len(data)


def test_a_failed_write_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    load(tmp_path, CLEAN.encode())

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(BadFile, match="No space left"):
        accounts_file.update(tmp_path / "accounts.txt", "ana", lambda _: accounts_of(ana="pw")[0])
    assert [
        (each.name, each.read_text("utf-8"))
        for each in tmp_path.iterdir()
        if each.suffix != ".lock"
    ] == [("accounts.txt", CLEAN)]


def test_passwd_adds_changes_and_removes_and_keeps_the_other_lines(tmp_path):
    (path := tmp_path / "accounts.txt").write_text(before := "# ours\n" + CLEAN, "utf-8")

    def ana():
        return accounts_file.load(path)[-1]

    assert vatp("passwd", path, "ana", input=b"first one\r\n").out == "Added ana, an observer.\n"
    assert ana().hash.text.startswith("$argon2id$")
    assert ana().hash.matches(b"first one")
    assert path.stat().st_mode & 0o777 == 0o600 or os.name != "posix"
    vatp("passwd", path, "ana", "--role=admin", "--keep-password")
    assert (ana().role, ana().hash.matches(b"first one")) == (Role.ADMIN, True)
    assert vatp("passwd", path, "ana", env={"VATP_PASSWORD": "2"}).out == "Changed ana, an admin.\n"
    assert ana().hash.matches(b"2")
    assert vatp("passwd", path, "ana", "--remove").out == "Removed ana.\n"
    assert path.read_text("utf-8") == before


@pytest.mark.parametrize(
    ("arguments", "password", "complaint"),
    [
        (["a:b"], b"pw\n", "a user name is"),
        (["ana"], b"\n", "not empty"),
        (["ana"], b"pw \n", "no space at either end"),
        (["ana", "--remove"], b"", "no account called ana"),
        (["chief", "--role=observer", "--keep-password"], b"", "holds no role"),
    ],
)
def test_passwd_refuses(tmp_path, arguments, password, complaint):
    (path := tmp_path / "accounts.txt").write_text(CLEAN)
    done = vatp("passwd", path, *arguments, input=password)
    assert (done.returncode, complaint in done.err, path.read_text()) == (2, True, CLEAN)


def test_passwd_and_the_file_agree_on_a_decomposed_name(tmp_path):
    path = tmp_path / "accounts.txt"
    for _ in range(2):
        vatp("passwd", path, unicodedata.normalize("NFD", "한"), input=b"pw\n")
    assert [account.name for account in accounts_file.load(path)] == ["한"]


@pytest.mark.parametrize("role", ["observer", "Observer", " OBSERVER "])
def test_a_role_where_the_salt_belongs_is_named_and_lets_nobody_in(tmp_path, role):
    (path := tmp_path / "accounts.txt").write_bytes(f"{CLEAN}viewer:{role}:{DIGEST}\n".encode())
    warnings = []
    assert [each.name for each in accounts_file.load(path, warnings.append)] == ["chief", "josé"]
    (warning,) = warnings
    assert ("line 3: " in warning, DIGEST in warning) == (True, False)
    assert vatp("passwd", path, "viewer", input=b"pw\n").out == "Changed viewer, an observer.\n"
    assert accounts_file.load(path, pytest.fail)[-1].hash.matches(b"pw")


@pytest.mark.parametrize("data", [b"", b"\n# only a comment\n", b"\xef\xbb\xbf"])
def test_a_file_with_no_account_is_a_bad_file(tmp_path, data):
    with pytest.raises(BadFile, match="holds no account"):
        load(tmp_path, data)


@pytest.mark.parametrize("comment", [" # the boss", "\t# note: added in May"])
@pytest.mark.parametrize("old", CLEAN.splitlines())
def test_a_change_keeps_the_comment_on_its_line(tmp_path, old, comment):
    (path := tmp_path / "accounts.txt").write_bytes(f"{old}{comment}\n".encode())
    name = old.partition(":")[0]
    accounts_file.update(path, name, lambda _: accounts_of(**{name: "secret"})[0])
    assert path.read_bytes().decode() == f"{name}:admin:{ARGON2}{comment}\n"


def test_changes_made_at_once_are_all_kept(tmp_path):
    path, names = tmp_path / "accounts.txt", [f"user{number}" for number in range(16)]

    def add(name):
        accounts_file.update(path, name, lambda _: accounts_of(**{name: "pw"})[0])

    with ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(add, names))
    assert {account.name for account in accounts_file.load(path)} == set(names)
