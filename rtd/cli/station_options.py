"""The options of `rtd solve` and `rtd run` that place antennas and choose satellites."""

from typing import Annotated

from rtd.cli.options import input_option, solver_option

BasePositions = Annotated[
    list[str] | None,
    input_option(
        "POSITION",
        "The n-th base's marker, overriding its own: LAT,LON,HEIGHT in degrees and ellipsoidal "
        "metres, or X,Y,Z in metres.",
    ),
]
BaseAntennaHeights = Annotated[
    list[float] | None,
    input_option("M", "The n-th base's antenna reference point above its marker."),
]
Antenna = Annotated[str | None, input_option("TYPE", "The rover's antenna, by its IGS name.")]
AntennaHeight = Annotated[
    float | None,
    input_option("M", "The rover's antenna reference point above its marker, as on a pole."),
]
ElevationMask = Annotated[
    float | None, solver_option("DEG", "Leave out lower satellites. Default: 7.")
]
Systems = Annotated[
    str | None,
    solver_option("LIST", "Some of gps,glonass,galileo,beidou,qzss. Default: all of them."),
]
