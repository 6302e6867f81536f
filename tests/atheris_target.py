"""Coverage-guided fuzzing of the decoders and the accounts file. See docs/development.md."""

import sys
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["twisted_vatp", "vatp_dialects"]):
    from twisted_vatp import Decoder, Message, ProtocolError, dialect_names, get_dialect
    from twisted_vatp._server.auth import accounts_file

    DIALECTS = [get_dialect(name) for name in dialect_names()]

SIDES = [(dialect, sender) for sender in ("server", "client") for dialect in DIALECTS]


def read(dialect, sender, data):
    decoder = Decoder(dialect, sender)
    return decoder.feed(data) + decoder.flush(final=True)


def decode(dialect, sender, data):
    for message in read(dialect, sender, data):
        assert isinstance(message, Message | ProtocolError)
        if isinstance(message, Message):
            writer = dialect.server_codec() if sender == "server" else dialect.client_codec()
            with suppress(ProtocolError):
                again = read(dialect, sender, written := writer.encode(message))
                assert not written or type(again[-1]) is type(message), (message, written, again)


def parse_accounts(data):
    try:
        list(accounts_file.parse(data))
    except ValueError as error:
        if not str(error).startswith("line "):
            raise


def one_input(data):
    choice = data[0] % (len(SIDES) + 1) if data else 0
    if choice < len(SIDES):
        decode(*SIDES[choice], data[1:])
    else:
        parse_accounts(data[1:])


def seed(corpus):
    """Regular expressions hide their branches from the fuzzer, so start it from valid input."""
    from hypothesis import given, settings

    from twisted_vatp.testing import conversations

    corpus.mkdir(exist_ok=True)
    accounts = Path(__file__).with_name("stored") / "1" / "accounts.txt"
    (corpus / "accounts").write_bytes(bytes([len(SIDES)]) + accounts.read_bytes())
    for choice, sender in enumerate(["server"] * len(DIALECTS) + ["client"] * len(DIALECTS)):

        @settings(database=None, deadline=None, max_examples=50)
        @given(conversations(DIALECTS[choice % len(DIALECTS)], sender))
        def save(data):
            (corpus / str(hash(data))).write_bytes(bytes([choice]) + data)  # noqa: B023

        save()


if __name__ == "__main__":
    seed(Path(sys.argv[1]))
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
