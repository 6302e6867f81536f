"""A GPS receiver's speed and course, from the RMC and VTG sentences of NMEA 0183.

vatp --load=nmea.py watch nmea://localhost:10110
"""

from twisted_vatp import Telemetry
from twisted_vatp.tables import Delimiter, Dialect, Row, Seen, checksum, number

KNOT = 1.852  # in km/h

# The second letter of the talker names the satellites: GP is GPS, and GN is several systems.
# An RMC has a time, a status, a position, a speed, a course and a date. More fields may follow.
RMC = "$G{...:P}RMC,{...},{...:A},{...},{...},{...},{...},{speed},{heading},{...},{...:,,A}"
# A VTG has the true course, the magnetic one, the speed in knots, and the speed in km/h.
VTG = "$G{...:P}VTG,{heading},{...},{...},{...},{...},{...},{speed},{...}"
VTG_IN_KNOTS = "$G{...:P}VTG,{heading},{...},{...},{...},{speed},N,,{...}"

dialect = Dialect(
    "nmea",
    "The speed and course of a GPS receiver",
    framing=Delimiter("\r\n"),
    strict=True,
    fields={
        "checksum": checksum("xor", after="$", before="*"),
        # A receiver leaves a field empty if it does not know the value.
        "speed": number(3, unit=KNOT).or_else(""),
        "heading": number(2).or_else(""),
    },
    replies=[
        Row(RMC + "*{checksum}", Telemetry),
        Seen(VTG_IN_KNOTS + "*{checksum}", Telemetry),
        Seen(VTG + "*{checksum}", Telemetry, fields={"speed": number(3).or_else("")}),
        Seen("", None, tail=r"[$!](?!G.(RMC|VTG),)[A-Z]\w+,.*"),  # These are the other sentences.
    ],
)
