"""The words that protocols use, in English and Spanish. All is data.

Each is a regular expression for whole words in folded text: that has lower case, no accents, and
a space for each underscore and hyphen. Where two could match, the first one wins.
"""

from __future__ import annotations

from ..._protocol import messages as m
from ..._protocol.messages import Action, Reason, Role
from ...tables import iso_time, time_format, unix_time

_TURN = r"(?:(?:turn|rotate|steer|gir[ao]r?|voltear)(?: a la)? ?)?"
_SPEED = r"(?: ?(?:speed|vel|velocidad))?"
_BATTERY = r"(?: ?(?:battery|bateria))?"
_READINGS = r" ?(?:telem\w*|data|datos|stream\w*|updates)"

ACTIONS: dict[Action, str] = {
    Action.SPEED_UP: rf"(?:speed ?)?up|speed ?\+|ac+el\w*|acc|faster|mas ?rapido"
    rf"|(?:inc|increase|aumentar?|subir|mas){_SPEED}",
    Action.SLOW_DOWN: rf"(?:slow|speed) ?down|slow(?:er)?|down|dec?el\w*|desacel\w*|brake|fren\w*"
    rf"|(?:dec|decrease|reduce|reducir|disminuir|bajar|menos){_SPEED}",
    Action.TURN_LEFT: rf"{_TURN}(?:left|izq\w*)|(?:turn|gir\w+) ?[li]",
    Action.TURN_RIGHT: rf"{_TURN}(?:right|der|derecha)|(?:turn|gir\w+) ?[rd]",
    Action.RECHARGE: rf"(?:(?:re)?charge|(?:re)?cargar?){_BATTERY}|battery ?reset|reset ?battery",
    Action.STOP: r"stop(?: ?now)?|halt|parar?|alto|deten\w*",
}

LIKELY_ACTIONS: dict[Action, str] = {
    Action.SPEED_UP: r"forward|fwd|adelante|avanzar?|w|f",
    Action.SLOW_DOWN: r"back(?:wards?)?|atras|retroceder?|s|b",
    Action.TURN_LEFT: r"l|a|i",
    Action.TURN_RIGHT: r"r|d",
}
"""These count only if the recording has no other word for that action."""

REQUESTS: dict[type, str] = {
    m.Unsubscribe: rf"unsub\w*|des?suscri\w*|unwatch|(?:stop|parar){_READINGS}",
    m.Subscribe: rf"sub|subscribe|suscri\w*|watch|follow|(?:start|iniciar){_READINGS}",
    m.ListUsers: r"list\w*|users|usuarios|clients|clientes|who|quienes|cuantos",
    m.Logout: r"log ?(?:out|off)|cerrar ?sesion",
    m.Quit: r"quit|exit|(?:good)?bye|disconnect|close|leave|salir|adios|chao|desconec\w*",
    m.Ping: r"ping|heartbeat|keep ?alive",
    m.AskRole: r"who ?am ?i|(?:get )?(?:role|rol)\W*$",
    m.Poll: r"get|poll|read|query|status|state|data|telem\w*|estado|datos|leer|consultar?|obtener",
    m.Hello: r"hello|helo|hi|hola|name|nick|nombre",
}

LOGIN = r"log ?in|log ?on|auth\w*|sign ?in|pass(?:word)?|autentic\w*|ingres\w*|entrar|clave"
TOKEN = r"token|key|session(?: ?id)?|sid|ticket|sesion|llave|clave"
GREETING = r"welcome|ready|hello|connected|bienvenid\w*|listo|hola|conectado"
READING = r"telem\w*|tlm|tel|tm|data|status|state|update|reading|datos?|estado"
STATUS = r"status|code|ok|result|success|estado|codigo"
NAME = r"name|user(?: ?name)?|nick|nombre|usuario"
NO_NAME = r"anon|anonymous|anonimo|unknown|desconocido"
NO_VALUE = r"null|none|nil|empty|no ?token|n/a|0*| "
PORT = r"port|puerto"

ROLES: dict[Role, str] = {
    Role.ADMIN: r"admin|administrator|administrador|operator|operador",
    Role.OBSERVER: r"observer|observador|obs|viewer|guest|invitado",
}

SUCCESS = r"ok|ack|success\w*|accepted|done|executed|yes|true|20\d|exit[oa]\w*|hecho|ejecutado"
ERROR = (
    r"(?:ok|success|exito)\W+(?:false|0)|(?:err|[a-z]*error)(?!\W+(?:null|false|none|0)\b)"
    r"|nack|nak|nok|not ok|ko|[a-z]*denied|rejected|refused|fail\w*|[45]0\d|42\d"
    r"|denegad[oa]|rechazad[oa]|fall[oia]\w*"
)
"""These begin any refusal, so what follows them may vary."""
REFUSAL = r"no|not|cannot|invalid\w*|wrong|bad|incorrect\w*|unknown|desconocid[oa]"

REASONS: dict[Reason, str] = {
    Reason.BAD_TOKEN: r"(?:invalid|bad|wrong|expired) ?token|token (?:invalid|expir)\w*",
    Reason.NOT_ADMIN: r"unauthori[sz]ed|forbidden|permission|permisos?|not? (?:a[un]\w+|admin)"
    r"|(?:only|solo) admin\w*|admins? only|log ?in first",
    Reason.LOW_BATTERY: r"(?:low|no) ?battery|battery (?:too |is )?low|bateria \w* ?baja",
    Reason.TOP_SPEED: r"max\w* ?speed|top speed|speed ?limit|too fast|velocidad maxima",
    Reason.STOPPED: r"already stopped|min\w* ?speed|ya (?:esta )?detenido|velocidad minima",
    Reason.UNKNOWN_ACTION: r"(?:unknown|invalid) (?:command|cmd|action)|comando (?:desc|inv|no)\w*",
}

VALUES: dict[str, str] = {
    "speed": r"speed\w*|spd|sp|s|vel\w*|v|rapidez",
    "battery": r"bat\w*|b|charge|carga|soc|energ\w*",
    "temperature": r"temp\w*|tmp|t",
    "heading": r"heading|hdg|h|dir\w*|d|bearing|course|rumbo|orientacion|sentido",
}
UNITS: dict[str, str] = {
    "speed": r"km/?h|kph|m/s",
    "battery": r"%",
    "temperature": r"[°º]?c",
    "heading": r"°|deg",
}

ANY_WORD = "|".join(
    [
        *(LOGIN, TOKEN, GREETING, READING, STATUS, NAME, SUCCESS, REFUSAL, "error"),
        *(each for words in (ACTIONS, REQUESTS, ROLES, VALUES) for each in words.values()),
    ]
).replace(r"\w*", "[a-z]{0,6}")

COMPASSES = [
    "NORTH NORTHEAST EAST SOUTHEAST SOUTH SOUTHWEST WEST NORTHWEST",
    "NORTH NORTH_EAST EAST SOUTH_EAST SOUTH SOUTH_WEST WEST NORTH_WEST",
    "NORTE NORESTE ESTE SURESTE SUR SUROESTE OESTE NOROESTE",
    "N NE E SE S SW W NW",
    "N NE E SE S SO O NO",
    "FORWARD RIGHT BACKWARD LEFT",
    "ADELANTE DERECHA ATRAS IZQUIERDA",
    "F R B L",
]
"""Each goes clockwise from north."""

TURNS = [
    "LEFT RIGHT STRAIGHT FORWARD STOP CENTER NONE",
    "IZQUIERDA DERECHA RECTO ADELANTE FRENTE CENTRO",
]
"""The words for the last turn: left, right, and then those for none."""

DIRECTIONS = {word for each in COMPASSES + TURNS for word in each.split()}

_FORMATS = ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%a %b %e %H:%M:%S %Y"]
_TIME_FIELDS = {
    "iso_time()": iso_time(),
    **{f'time_format("{each}")': time_format(each) for each in _FORMATS},
    "unix_time(1000)": unix_time(1000),
    "unix_time()": unix_time(),
}
TIMES = {
    exact[0]: source for source, field in _TIME_FIELDS.items() if (exact := field.exact_form())
}
"""These are for text as it is, and give the field that reads it."""
