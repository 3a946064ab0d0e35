"""Which SBF headers can be real, and what their blocks are called."""

LONGEST_BLOCK = 8192  # bytes: room for MeasEpoch with 500 signals, on two antennas together

_BLOCKS = {
    4000: "MeasExtra", 4001: "DOP", 4002: "GALNav", 4003: "GALAlm", 4004: "GLONav",
    4005: "GLOAlm", 4006: "PVTCartesian", 4007: "PVTGeodetic", 4012: "SatVisibility",
    4013: "ChannelStatus", 4014: "ReceiverStatus", 4015: "Commands", 4017: "GPSRawCA",
    4018: "GPSRawL2C", 4019: "GPSRawL5", 4020: "GEORawL1", 4021: "GEORawL5", 4022: "GALRawFNAV",
    4023: "GALRawINAV", 4024: "GALRawCNAV", 4026: "GLORawCA", 4027: "MeasEpoch", 4030: "GALIon",
    4031: "GALUtc", 4032: "GALGstGps", 4036: "GLOTime", 4040: "BBSamples", 4047: "BDSRaw",
    4066: "QZSRawL1CA", 4081: "BDSNav", 4082: "QualityInd", 4092: "RFStatus", 4095: "QZSNav",
    4109: "Meas3Ranges", 4110: "Meas3CN0HiRes", 4111: "Meas3Doppler", 4112: "Meas3PP",
    4113: "Meas3MP", 4119: "BDSAlm", 4120: "BDSIon", 4121: "BDSUtc", 5891: "GPSNav",
    5892: "GPSAlm", 5893: "GPSIon", 5894: "GPSUtc", 5896: "GEONav", 5902: "ReceiverSetup",
    5905: "PosCovCartesian", 5906: "PosCovGeodetic", 5914: "ReceiverTime", 5921: "EndOfPVT",
    5922: "EndOfMeas", 5924: "ExtEvent", 5938: "AttEuler",
}  # fmt: skip


def is_plausible(number: int, length: int) -> bool:
    """Whether to wait for the rest: a false header holds a stream up for the length it claims."""
    numbered = 4000 <= number < 4500 or 5888 <= number < 6100
    return numbered and 16 <= length <= LONGEST_BLOCK and length % 4 == 0


def block_name(number: int) -> str:
    return _BLOCKS.get(number) or f"SBF-{number}"
