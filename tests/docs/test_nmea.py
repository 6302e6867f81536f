"""The NMEA example, on sentences of our own, with pynmea2 as a second opinion."""

import operator
from functools import reduce

import pynmea2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmea import KNOT, dialect
from twisted_vatp import Decoder, ProtocolError, Telemetry
from twisted_vatp.testing import check_dialect


def sentence(body):
    return b"$%s*%02X\r\n" % (body.encode(), reduce(operator.xor, body.encode()))


@pytest.mark.parametrize(
    ("body", "speed", "heading"),
    [
        ("GPRMC,101500,A,0614.65,N,07534.87,W,10.0,45.5,020126,,", 18.52, 45.5),
        ("GNRMC,101500.00,A,0614.65,N,07534.87,W,0.5,,020126,7.1,W,A", 0.926, None),
        ("GARMC,,V,,,,,,,,,,N,V", None, None),
        ("GPVTG,45.5,T,52.6,M,10.0,N,18.5,K", 18.5, 45.5),
        ("GLVTG,,T,,M,,N,,K,N", None, None),
        ("GPVTG,45.5,T,,,10.0,N,,,D", 18.52, 45.5),
    ],
)
def test_it_reads_the_speed_and_the_course(body, speed, heading):
    assert Decoder(dialect, "server").feed(sentence(body)) == [
        Telemetry(speed, None, None, heading)
    ]


def test_other_sentences_are_passed_over_and_damaged_ones_are_bad_lines():
    good = sentence("GPRMC,101500,A,0614.65,N,07534.87,W,10.0,45.5,020126,,")
    decoder = Decoder(dialect, "server")
    assert decoder.feed(sentence("GPGGA,1,2,3") + sentence("PGRMC,A,1")) == []
    for line in (
        good.replace(b"10.0", b"70.0"),
        good[:30] + good,
        good[:-5] + b"\r\n",
        sentence("GPRMC,1,A"),
    ):
        assert [isinstance(each, ProtocolError) for each in decoder.feed(line)] == [True]


@given(speed=st.none() | st.floats(0, 300), heading=st.none() | st.integers(0, 359))
def test_pynmea2_accepts_what_it_writes(speed, heading):
    line = dialect.server_codec().encode(Telemetry(speed, None, None, heading))
    parsed = pynmea2.parse(line.decode(), check=True)
    assert parsed.true_course == heading
    assert parsed.spd_over_grnd == (
        None if speed is None else pytest.approx(speed / KNOT, abs=0.001)
    )


def test_the_laws():
    assert check_dialect(dialect, examples=20) is None
