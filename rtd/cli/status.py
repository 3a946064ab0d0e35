"""`rtd status`: what the status page shows, in a terminal."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from rtd.errors import NoResultError

_COLOURS = dict.fromkeys(("fixed", "ppp", "flowing", "serving", "compiled"), "green")
_COLOURS |= dict.fromkeys(("none", "failing", "withheld"), "red")


def status(
    http: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", help="The daemon's HTTP port. Default: 127.0.0.1:9810."),
    ] = "127.0.0.1:9810",
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole document.")] = False,
) -> None:
    """Show how a running daemon is doing.

        rtd status --http raspberrypi.local:9810

    It exits with 1 unless every mode has a fresh position.
    """
    from rtd.cli.daemon_client import DaemonClient
    from rtd.monitor.status import VERSION

    daemon = DaemonClient(http)
    with daemon.talking():
        document = daemon.ask("/status.json")
        if document["version"] != VERSION:
            where = daemon.endpoint
            raise NoResultError(f"The daemon at {where} is another version of rtd than this.")
        lines = list(_lines(document))
    typer.echo(json.dumps(document, indent=1) if as_json else "\n".join(lines))
    if not document["healthy"]:
        raise typer.Exit(1)


def _plain(text: str) -> str:
    """Without control characters, which would steer the terminal."""
    return "".join(filter(str.isprintable, text))


def _row(name: str, text: str, state: str = "") -> str:
    word = state and typer.style(f"{_plain(state)}  ", _COLOURS.get(state, "yellow"), bold=True)
    return f"{_plain(name):<14}{word}{_plain(text)}".rstrip()


def _lines(document: dict[str, Any]) -> Iterator[str]:
    for mode in document["modes"]:
        yield _row(mode["mode"], mode["reason"], mode["quality"])
        yield from (_row(f"  {name}", text) for name, text in _facts(mode))
        yield ""
    if base := document.get("base_station"):
        yield _row("base station", base["reason"], base["state"])
        if base["position"]:
            place = "X,Y,Z {:.4f},{:.4f},{:.4f}".format(*base["position"])
            yield _row(
                "  position", f"{place}, frame {base['frame']}, epoch {base['epoch'] or '-'}"
            )
        yield _row("  caster", "{address}, clients: {clients}".format_map(base))
        if push := base["push"]:
            state = "flowing" if push["connected"] else "failing" if push["problem"] else "waiting"
            yield _row("  push", f"{push['address']}  {push['problem']}", state)
        yield ""
    systems: dict[str, list[str]] = {}
    for satellite in document["satellites"]:
        cn0 = max(satellite["cn0"].values(), default="-")
        text = f"{satellite['name']} {cn0}"
        systems.setdefault(satellite["system"], []).append(
            text if satellite["used"] else f"({text})"
        )
    if systems:
        yield _row("signals", "dB-Hz; those in brackets are not in use")
        yield from (_row(f"  {system}", "  ".join(texts)) for system, texts in systems.items())
        yield ""
    if markers := document.get("markers"):
        yield from (_row(marker["name"], marker["text"]) for marker in markers)
        yield ""
    for source in document["sources"]:
        yield _row(source["name"], f"{source['address']}  {source['receiver']}", source["state"])
        if source["age"] is not None:
            counts = "{frames} frames, the last {age} s ago; {checksum_errors} bad; "
            yield _row("", (counts + "{reconnects} reconnects").format_map(source))
        if report := source.get("interference"):
            states = "jamming {jamming}, spoofing {spoofing}, antenna {antenna}"
            yield _row("", states.format_map(report))
        if source["problem"]:
            yield _row("", source["problem"])
    if has := document.get("galileo_has"):
        yield _row("Galileo HAS", "{text}; {pages} pages, {messages} messages".format_map(has))
    for output in document["outputs"]:
        state = output["problem"] or f"clients: {output['clients']}"
        yield _row(output["name"], f"{output.get('address', '')}  {state}".lstrip())
        yield from _limit_lines(output)
    for file in document.get("files", ()):
        yield _row(file["name"], file["address"])
        yield from _limit_lines(file)
    if points := document.get("points"):
        yield _row("points", "{count} measured  {problem}".format_map(points))
    if kernels := document.get("kernels"):
        state = "compiled" if kernels["compiled"] else "interpreted"
        yield _row("kernels", kernels["reason"], state)
    for notice in document["notices"]:
        yield _row("notice", "{source}, {age} s ago: {message}".format_map(notice))


def _limit_lines(output: dict[str, Any]) -> Iterator[str]:
    if limit := output.get("protection_limit"):
        text = "protection limit {text}; {withheld} fixes given as float".format_map(limit)
        yield _row("", text, "past the limit" if limit["withholding"] else "")


def _facts(mode: dict[str, Any]) -> Iterator[tuple[str, str]]:
    now = mode["solution"]
    if now and mode["mode"] == "heading":
        if now["heading"] is not None:
            yield "heading", "{heading:.2f}°, sigma {sigma_heading:.2f}°".format_map(now)
        yield from ((key, f"{now[key]:.2f}°") for key in ("pitch", "roll") if now[key] is not None)
        if now["antenna_distance"]:
            yield "antennas", "{antenna_distance:.3f} m apart".format_map(now)
    elif now and now["latitude"] is not None:
        yield "time", now["time"]
        place = "{latitude:.8f}°, {longitude:.8f}°, {height:.3f} m ellipsoidal, frame {frame}"
        yield "position", place.format_map(now)
        if now.get("altitude") is not None:
            yield "altitude", "{altitude:.3f} m ({geoid})".format_map(now)
        yield "sigma", "{sigma_east} m east, {sigma_north} north, {sigma_up} up".format_map(now)
        if now.get("protection_horizontal") is not None:
            level = "{protection_horizontal} m horizontal, {protection_vertical} vertical"
            yield "protection", level.format_map(now)
        yield "satellites", "{satellites}, HDOP {hdop}".format_map(now)
        if mode["baseline"] is not None:
            link = "{baseline:.1f} m away, {age:z.1f} s old, ratio {ratio:.1f}"
            yield "base", link.format_map(mode | now)
    if mode["session"]:
        yield "session", "{epochs} epochs in {seconds} s".format_map(mode["session"])
    if watch := mode.get("displacement"):
        shift = "{east:+z.4f} m east, {north:+z.4f} north, {up:+z.4f} up, uncertain by "
        shift += "{uncertainty_horizontal} horizontally and {uncertainty_vertical} vertically"
        for name, result in ("displaced", watch["latest"]), ("last closed", watch["closed"]):
            if result:
                yield name, shift.format_map(result)
        if remark := watch["warning"] or ("" if watch["settled"] else "still being measured"):
            yield "reference", remark
    if now and now.get("fixed_ambiguities") is not None:
        yield "ambiguities", f"{now['fixed_ambiguities']} fixed"
    if now and now.get("zenith_delay"):
        yield "zenith", f"{now['zenith_delay']:.3f} m of delay"
    counts = [f"{count} {quality}" for quality, count in reversed(mode["counts"].items()) if count]
    yield "epochs", ", ".join(counts) or "none yet"
