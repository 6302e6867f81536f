"""Five vehicle telemetry line protocols on Twisted. ``__all__`` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._wire.errors import (
    Disconnected,
    LoginFailed,
    ProtocolError,
    Refused,
    TimedOut,
    UnknownDialect,
    Unsupported,
    VATPError,
)
from ._wire.interfaces import ICodec, IDialect, IVehicle, Rules
from ._wire.messages import (
    Accepted,
    Action,
    Command,
    Goodbye,
    Greeted,
    Hello,
    ListUsers,
    LoggedIn,
    Login,
    Message,
    Observe,
    Ping,
    Pong,
    Quit,
    Reason,
    Refusal,
    Role,
    Subscribe,
    Telemetry,
    TokenLogin,
    User,
    UserList,
    Watching,
    Welcome,
)
from ._wire.registry import dialect_names, get_dialect

# These need Twisted's I/O and the password hashes, so a program that only decodes never loads them.
_ON_FIRST_USE = {
    "Client": "._client.client",
    "SimulatedVehicle": "._vehicles.simulation",
    "TelemetryStream": "._client.feed",
    "VehicleService": "._service",
    "connect": "._client.client",
}

if TYPE_CHECKING:
    from ._client.client import Client, connect
    from ._client.feed import TelemetryStream
    from ._service import VehicleService
    from ._vehicles.simulation import SimulatedVehicle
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
    "Client",
    "Command",
    "Disconnected",
    "Goodbye",
    "Greeted",
    "Hello",
    "ICodec",
    "IDialect",
    "IVehicle",
    "ListUsers",
    "LoggedIn",
    "Login",
    "LoginFailed",
    "Message",
    "Observe",
    "Ping",
    "Pong",
    "ProtocolError",
    "Quit",
    "Reason",
    "Refusal",
    "Refused",
    "Role",
    "Rules",
    "SimulatedVehicle",
    "Subscribe",
    "Telemetry",
    "TelemetryStream",
    "TimedOut",
    "TokenLogin",
    "UnknownDialect",
    "Unsupported",
    "User",
    "UserList",
    "VATPError",
    "VehicleService",
    "Watching",
    "Welcome",
    "connect",
    "dialect_names",
    "get_dialect",
]
