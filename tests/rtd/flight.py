"""What a DJI drone adds to its observations."""

ARM = (0.12, -0.07, -0.19)  # m east, north and up


def mrk_text(times):
    east, north, up = (round(1000 * metres) for metres in ARM)
    return "".join(
        f"{number}\t{time.seconds_of_week:.6f}\t[{time.week}]\t{north:6d},N\t{east:6d},E\t"
        f"{-up:6d},V\t52.0,Lat\t4.0,Lon\t100.0,Ellh\t1.1, 1.2, 2.3\t16,Q\n"
        for number, time in enumerate(times, 1)
    )
