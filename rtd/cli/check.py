"""`rtd check`: try a configuration without running it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoders.printable import printable

if TYPE_CHECKING:
    from rtd.links.address import Address


def check(file: Annotated[Path, typer.Argument(metavar="CONFIG.toml")]) -> None:
    """Check a configuration and the files it names.

        rtd check /etc/rtd/rtd.toml

    It opens no port, device or connection.
    """
    from rtd.config.reader import load_config
    from rtd.daemon.service import Daemon
    from rtd.logs import configure_logging

    config = load_config(file)
    configure_logging("warning", as_json=False)
    Daemon(config)
    rows = []
    for name, address in config.streams().items():
        rows.append((name, f"{address}{_remark(address)}"))
    rows += [("with", str(other.file or other.folder)) for other in config.others if not other.url]
    rows.append(("modes", ", ".join(config.modes)))
    for output in config.outputs:
        [(kind, place)] = output.targets.items()
        target = output.file or f"{output.format}, {kind} {place}"
        limit = f"; protection limit {output.protection_limit}" if output.protection_limit else ""
        rows.append(("output", f"{target} ({config.mode_of(output)}{limit})"))
    rows.append(("http", str(config.http.listen)))
    if base := config.base_station:
        rows.append(("caster", f"{base.listen}/{base.mount}, {len(base.logins) or 'no'} logins"))
        rows += [("push", str(base.push))] if base.push else []
    folders = {"state": config.state_directory, "records": config.recording_directory}
    folders["points"] = config.points_file
    rows += [(label, str(folder)) for label, folder in folders.items() if folder]
    print(f"{file} is valid.")
    for label, text in rows:
        print(f"  {label:8}{printable(text)}")


def _remark(address: "Address") -> str:
    from rtd.links.address import SerialAddress
    from rtd.links.failure import SourceError
    from rtd.links.serial_port import find_device

    try:
        absent = isinstance(address, SerialAddress) and not Path(find_device(address)).exists()
    except SourceError as error:
        return f" ({error})"
    return " (not plugged in now)" if absent else ""
