"""Small made-up files, and ways to compare what is read from them."""

from decoders.files import read_records
from decoders.records import Epoch, Notice
from decoders.records.epoch import COLUMNS
from decoders.records.signals import code_name, satellite_name
from decoders.streams.decoder import StreamContext


def read(path, kind=object, context=None, **options):
    records = read_records(path, context or StreamContext(), **options)
    return [record for record in records if isinstance(record, kind)]


def saved(folder, content):
    path = folder / "sample"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def messages(path):
    return "\n".join(notice.message for notice in read(path, Notice))


def comparable(record):
    if isinstance(record, Epoch):
        return record.time, *(getattr(record, name).tobytes() for name in COLUMNS)
    return record


def by_signal(epoch, column):
    names = zip(map(satellite_name, epoch.satellite), map(code_name, epoch.code), strict=True)
    return dict(zip(map(" ".join, names), getattr(epoch, column).tolist(), strict=True))


def labelled(*pairs):
    return "".join(f"{data:<60}{label:<20}\n" for data, label in pairs)


def fields(*values):
    """Observation fields from numbers, (number, loss-of-lock indicator) pairs and None."""
    pairs = [value if isinstance(value, tuple) else (value, " ") for value in values]
    return "".join(" " * 16 if value is None else f"{value:14.3f}{flag} " for value, flag in pairs)


def observation_header(version, *pairs):
    return labelled(
        (f"{version:9.2f}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        ("Roof of the café", "COMMENT"),
        ("Zürich", "MARKER NAME"),
        (f"{'123':<20}TRM59800.00     SCIS", "ANT # / TYPE"),
        (f"{4277e3:14.4f}{642e3:14.4f}{4672e3:14.4f}", "APPROX POSITION XYZ"),
        (f"{1.5:14.4f}{0.2:14.4f}{-0.3:14.4f}", "ANTENNA: DELTA H/E/N"),
        *pairs,
        ("", "END OF HEADER"),
    )


def header_3(*pairs, version=3.04):
    return observation_header(
        version,
        ("G    6 C1C L1C D1C S1C C2W L2W", "SYS / # / OBS TYPES"),
        ("R    2 C1C L1C", "SYS / # / OBS TYPES"),
        ("C    2 C1I L1I", "SYS / # / OBS TYPES"),
        ("  1 R07 -3", "GLONASS SLOT / FRQ #"),
        *pairs,
    )


def epoch_3(second, flag=0):
    return (
        f"> 2022 03 04 05 06{second:11.7f}  {flag}  4\n"
        f"R07{fields(21e6 + second, (112e6, 2))}\n"
        f"G05{fields(20e6 + second, (105e6, 1), -1234.5, 45.25, 20e6 + 3, (82e6, 4))}\n"
        f"C21{fields(0.0, 118e6)}\n"
        f"R08{fields(22e6, 117e6 + 0.125)}\n"
    )


def header_2(*pairs):
    types = "".join(f"{name:>6}" for name in (7, "L1", "L2", "C1", "P1", "P2", "C2", "S1"))
    return observation_header(2.11, (types, "# / TYPES OF OBSERV"), *pairs)


def epoch_2(second, strength=44.0):
    return (
        f" 99 12 31 23 59{second:11.7f}  0  3G01  2R 3\n"
        f"{fields(105e6, 82e6, 20e6 + second, 20e6 + 0.1, 20e6 + 0.2)}\n"
        f"{fields(20e6 + 0.3, strength)}\n"
        f"{fields(106e6, 83e6, None, 21e6 + 0.1, None)}\n{fields(21e6 + 0.3)}\n"
        f"{fields(107e6, 84e6, 22e6, None, 22e6 + 0.2)}\n\n"
    )


RINEX_2 = header_2() + "".join(map(epoch_2, range(5)))
RINEX_3 = header_3() + "".join(map(epoch_3, range(5)))
