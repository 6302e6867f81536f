"""Five vehicle telemetry line protocols on Twisted. ``__all__`` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._protocol.client_connection import ClientConnection, PendingRequest
from ._protocol.decoder import Decoder
from ._protocol.errors import (
    Disconnected,
    LoginFailed,
    ProtocolError,
    Refused,
    TimedOut,
    UnknownDialect,
    Unsupported,
    VATPError,
)
from ._protocol.interfaces import ICodec, IDialect, IVehicle, Rules
from ._protocol.loading import load_dialect
from ._protocol.messages import (
    Accepted,
    Action,
    Alert,
    AskRole,
    Command,
    Done,
    Goodbye,
    Greeted,
    HasRole,
    Hello,
    ListUsers,
    LoggedIn,
    LoggedOut,
    Login,
    Logout,
    Message,
    Observe,
    Ping,
    Poll,
    Pong,
    Quit,
    Ready,
    Reason,
    Refusal,
    Role,
    Step,
    Subscribe,
    Telemetry,
    TokenLogin,
    Unsubscribe,
    Unsubscribed,
    User,
    UserList,
    Watching,
    Welcome,
    WithToken,
)
from ._protocol.registry import dialect_names, get_dialect

# These need Twisted's I/O and the password hashes, so a program that only decodes never loads them.
_ON_FIRST_USE = {
    "AlertStream": "._client.feed",
    "Client": "._client.client",
    "MessageReceiver": "._receiver",
    "VehicleClientService": "._client.service",
    "SimulatedVehicle": "._server.simulation",
    "TelemetryStream": "._client.feed",
    "VehicleService": "._server.service",
    "connect": "._client.client",
}

if TYPE_CHECKING:
    from ._client.client import Client, connect
    from ._client.feed import AlertStream, TelemetryStream
    from ._client.service import VehicleClientService
    from ._receiver import MessageReceiver
    from ._server.service import VehicleService
    from ._server.simulation import SimulatedVehicle
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_ON_FIRST_USE[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_ON_FIRST_USE})


__all__ = [
    "Accepted",
    "Action",
    "Alert",
    "AlertStream",
    "AskRole",
    "Client",
    "ClientConnection",
    "Command",
    "Decoder",
    "Disconnected",
    "Done",
    "Goodbye",
    "Greeted",
    "HasRole",
    "Hello",
    "ICodec",
    "IDialect",
    "IVehicle",
    "ListUsers",
    "LoggedIn",
    "LoggedOut",
    "Login",
    "LoginFailed",
    "Logout",
    "Message",
    "MessageReceiver",
    "Observe",
    "PendingRequest",
    "Ping",
    "Poll",
    "Pong",
    "ProtocolError",
    "Quit",
    "Ready",
    "Reason",
    "Refusal",
    "Refused",
    "Role",
    "Rules",
    "SimulatedVehicle",
    "Step",
    "Subscribe",
    "Telemetry",
    "TelemetryStream",
    "TimedOut",
    "TokenLogin",
    "UnknownDialect",
    "Unsubscribe",
    "Unsubscribed",
    "Unsupported",
    "User",
    "UserList",
    "VATPError",
    "VehicleClientService",
    "VehicleService",
    "Watching",
    "Welcome",
    "WithToken",
    "connect",
    "dialect_names",
    "get_dialect",
    "load_dialect",
]
