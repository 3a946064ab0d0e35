"""A simulated sky, a tractor that speaks UBX and a base that speaks RTCM 3."""
