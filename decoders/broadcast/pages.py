"""Where the ephemeris lies in each system's navigation message, once parity is taken out.

Each layout covers the pages of one ephemeris, joined in order, and has a line for each page.
"""

from decoders.bitfields import Field, Layout, signed
from decoders.broadcast.parameters import BEIDOU_FIELDS, GALILEO_FIELDS, GLONASS_FIELDS, GPS_FIELDS

LNAV_PREAMBLE = 0x8B
BEIDOU_PREAMBLE = 0x712

# Subframes 1 to 3, 240 bits each.
LNAV = Layout(
    GPS_FIELDS,
    """
    48 week 2 accuracy_index health clock_issue:2 88 delay1 clock_issue:8 toc af2 af1 af0 2
    48 issue crs delta_n m0 cuc eccentricity cus sqrt_a toe 8
    48 cic omega0 cis i0 crc omega omega_dot 8 i_dot 2
    """,
)
# Subframe 4, page 18, which has the page id 56.
IONOSPHERE_PAGE_ID = 56
LNAV_IONOSPHERE = Layout(
    {
        "page_id": Field(6),
        **{f"alpha{n}": signed(8, 2.0**power) for n, power in enumerate((-30, -27, -24, -24))},
        **{f"beta{n}": signed(8, 2.0**power) for n, power in enumerate((11, 14, 16, 16))},
        **dict.fromkeys(("leap_seconds", "next_leap_seconds"), signed(8)),
    },
    "50 page_id alpha0 alpha1 alpha2 alpha3 beta0 beta1 beta2 beta3 "
    "72 leap_seconds 16 next_leap_seconds 16",
)
# Words 1 to 5, 128 bits each. Words 1 to 4 give their type and then the issue.
INAV = Layout(
    GALILEO_FIELDS,
    """
    6 issue toe m0 eccentricity sqrt_a 2
    16 omega0 i0 omega i_dot 2
    16 omega_dot delta_n cuc cus crc crs accuracy_index
    16 number cic cis toc af0 af1 af2 2
    47 delay1 delay2 e5b_health e1b_health e5b_invalid e1b_invalid week 43
    """,
)
# Pages 1 to 4, 214 bits each. Pages 2 to 4 give their type and then the issue.
FNAV = Layout(
    GALILEO_FIELDS,
    """
    6 number issue toc af0 af1 af2 accuracy_index 41 delay1 e5a_health week 20 e5a_invalid 26
    16 m0 omega_dot eccentricity sqrt_a omega0 i_dot 32
    16 i0 omega delta_n cuc cus crc crs toe 40
    16 cic cis 166
    """,
)
# Subframes 1 to 3, 224 bits each.
D1 = Layout(
    BEIDOU_FIELDS,
    """
    38 health clock_issue accuracy_index week toc delay1 delay2 64 af2 af0 af1 issue
    38 delta_n cuc m0 eccentricity cus crc crs sqrt_a toe:2
    38 toe:15 i0 cic omega_dot cis i_dot omega0 omega 1
    """,
)
# Pages 1 to 10 of subframe 1, 224 bits each.
D2 = Layout(
    BEIDOU_FIELDS,
    """
    42 health clock_issue accuracy_index week toc delay1 delay2 122
    224
    80 af0 af1:4 116
    42 af1:18 af2 issue delta_n cuc:14 118
    42 cuc:4 m0 cus eccentricity:10 118
    42 eccentricity:22 sqrt_a cic:10 118
    42 cic:8 cis toe i0:21 118
    42 i0:11 crc crs omega_dot:19 116
    42 omega_dot:5 omega0 omega:27 118
    42 omega:5 i_dot 163
    """,
)
# Strings 1 to 4, 85 bits each.
GLONASS = Layout(
    GLONASS_FIELDS,
    """
    9 frame_hour frame_minute frame_second vx ax x 8
    5 health 3 issue 5 vy ay y 8
    6 gamma 4 vz az z 8
    5 tau 32 day number:5 10
    """,
)
# The GLONASS string's Hamming code: check bit n covers the data bits whose place has bit n set,
# places being the numbers that are no power of two. Bit 8 makes the whole string's parity even.
_PLACES = [place for place in range(3, 85) if place & place - 1]
HAMMING_MASKS = (
    *(
        1 << check | sum(1 << bit for bit, place in enumerate(_PLACES, 8) if place >> check & 1)
        for check in range(7)
    ),
    2**85 - 1,
)
