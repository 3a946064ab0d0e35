"""What the IGS and its analysis centres call the products of a day, best first."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from decoders.records import GpsTime

LONG_NAMES_FROM = 2238  # the GPS week in which the IGS changed its file names, and to IGS20
_MULTI_GNSS_FROM = 1962  # CODE's first week under a long name
_CODE_REPRO3_FROM = 2156  # from then until IGS20, CODE's multi-GNSS products were in IGSR3
_ANTEX_FROM = ((LONG_NAMES_FROM, "igs20.atx"), (1934, "igs14.atx"), (1632, "igs08.atx"))
_CODE_FOLDERS = {
    "COD0MGXFIN": "CODE_MGEX/CODE/{year}",
    "COD0OPSFIN": "CODE/{year}",
    "COD0OPSRAP": "CODE",
}


class Remote(NamedTuple):
    week: int  # the IGS's archives have a folder for each
    name: str  # before any .gz or .Z
    code_folder: str = ""  # where CODE's own archive keeps it, if it is one of theirs

    @property
    def has_long_name(self) -> bool:
        return self.name[10:11] == "_" and self.name.isupper()


class ProductSet(NamedTuple):
    """Each part lists the files that could supply it, best first."""

    title: str
    orbits: list[Remote]
    clocks: list[Remote]  # none where the orbit file's own clocks are all there is
    rotation: list[Remote]
    biases: list[Remote]
    antex: Remote | None = None  # if they were not made with the IGS's antenna model of the day
    attitudes: Sequence[Remote] = ()


def week_of(day: date) -> int:
    return GpsTime.from_datetime(datetime(day.year, day.month, day.day)).week


def antex_name(day: date) -> str:
    """The antenna model that the IGS's products of the day were made with."""
    return next((name for first, name in _ANTEX_FROM if week_of(day) >= first), "igs05.atx")


def product_sets(day: date) -> Iterator[ProductSet]:
    week, sunday = week_of(day), day - timedelta(day.isoweekday() % 7)

    def long(series: str, *endings: str, start: date = day, hour: int = 0) -> list[Remote]:
        stem = f"{series}_{start:%Y%j}{hour:02d}00"
        folder = _CODE_FOLDERS.get(series, "").format(year=start.year)
        return [Remote(week_of(start), f"{stem}_{ending}", folder) for ending in endings]

    def short(series: str, *endings: str, start: date = day) -> list[Remote]:
        stem = f"{series}{week_of(start):04d}{start.isoweekday() % 7}"
        return [Remote(week_of(start), stem + ending) for ending in endings]

    def code_short(ending: str) -> list[Remote]:
        folder = _CODE_FOLDERS["COD0MGXFIN"].format(year=day.year)
        names = short("COM", ending) if week < LONG_NAMES_FROM else []
        return [remote._replace(code_folder=folder) for remote in names]

    clocks, biases = ("01D_30S_CLK.CLK", "01D_05M_CLK.CLK"), "01D_01D_OSB.BIA"
    attitudes = "01D_30S_ATT.OBX", "01D_15M_ATT.OBX"
    if week >= _MULTI_GNSS_FROM:
        yield ProductSet(
            "CODE multi-GNSS final",
            long("COD0MGXFIN", "01D_05M_ORB.SP3") + code_short(".EPH"),
            long("COD0MGXFIN", *clocks) + code_short(".CLK"),
            long("COD0MGXFIN", "01D_12H_ERP.ERP", "03D_12H_ERP.ERP") + code_short(".ERP"),
            long("COD0MGXFIN", biases) + code_short(".BIA"),
            Remote(week, "M20.ATX", "CODE_MGEX/CODE")
            if _CODE_REPRO3_FROM <= week < LONG_NAMES_FROM
            else None,
            long("COD0MGXFIN", *attitudes) + code_short(".OBX"),
        )
    if week >= LONG_NAMES_FROM:
        # Only a centre's own phase biases fit its clocks, and the IGS's combination has none.
        for title, series in ("CODE final", "COD0OPSFIN"), ("CODE rapid", "COD0OPSRAP"):
            yield ProductSet(
                title,
                long(series, "01D_05M_ORB.SP3"),
                long(series, clocks[0]),
                long(series, "01D_01D_ERP.ERP"),
                long(series, biases),
                attitudes=long(series, *attitudes),
            )
        yield ProductSet(
            "IGS final",
            long("IGS0OPSFIN", "01D_15M_ORB.SP3"),
            long("IGS0OPSFIN", *clocks),
            long("IGS0OPSFIN", "07D_01D_ERP.ERP", start=sunday),
            long("COD0OPSFIN", biases),
        )
        yield ProductSet(
            "IGS rapid",
            long("IGS0OPSRAP", "01D_15M_ORB.SP3"),
            long("IGS0OPSRAP", *clocks),
            long("IGS0OPSRAP", "01D_01D_ERP.ERP"),
            long("COD0OPSRAP", biases),
        )
    else:
        weekly = [Remote(week, f"igs{week:04d}7.erp")]
        yield ProductSet(
            "IGS final", short("igs", ".sp3"), short("igs", ".clk_30s", ".clk"), weekly, []
        )
        yield ProductSet(
            "IGS rapid", short("igr", ".sp3"), short("igr", ".clk"), short("igr", ".erp"), []
        )
    # An ultra-rapid file has a day observed, then a day predicted. A long name gives its start,
    # and a short one its middle.
    for hours_early in range(0, 25, 6):
        begin = datetime(day.year, day.month, day.day) - timedelta(hours=hours_early)
        first, hour = begin.date(), begin.hour
        if week_of(first) >= LONG_NAMES_FROM:
            endings = "02D_15M_ORB.SP3", "02D_01D_ERP.ERP"
            orbit, rotation = long("IGS0OPSULT", *endings, start=first, hour=hour)
        else:
            endings = f"_{hour:02d}.sp3", f"_{hour:02d}.erp"
            orbit, rotation = short("igu", *endings, start=first + timedelta(1))
        predicted = f", the last {hours_early} h predicted" if hours_early else ""
        yield ProductSet(f"IGS ultra-rapid{predicted}", [orbit], [], [rotation], [])
