"""What the headers of RINEX 3.04 observation and navigation files share."""

from datetime import datetime

from decoders.printable import printable


def header_line(data: str, label: str) -> str:
    text = printable(data).encode("ascii", "replace").decode()
    return f"{text:60.60}{label}\n"


def opening_lines(kind: str, program: str, made: datetime) -> list[str]:
    """`made` is in UTC."""
    return [
        header_line(f"{'3.04':>9}{'':11}{kind:20}M: MIXED", "RINEX VERSION / TYPE"),
        header_line(f"{program:40.20}{made:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"),
    ]
