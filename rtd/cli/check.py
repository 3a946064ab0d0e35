"""`rtd check`: try a configuration without running it."""

from pathlib import Path
from typing import Annotated

import typer


def check(file: Annotated[Path, typer.Argument(metavar="CONFIG.toml")]) -> None:
    """Check a configuration and the files it names. Opens no port, device or connection."""
    from rtd.config_reader import load_config
    from rtd.daemon import Daemon
    from rtd.logs import configure_logging
    from rtd.sources import SerialAddress

    config = load_config(file)
    configure_logging("warning", as_json=False)
    Daemon(config)
    rows = []
    for name, address in config.streams().items():
        absent = isinstance(address, SerialAddress) and not Path(address.device).exists()
        rows.append((name, f"{address}{' (not plugged in now)' if absent else ''}"))
    rows += [("with", str(other.file)) for other in config.others if other.file]
    rows.append(("modes", ", ".join(config.modes)))
    for output in config.outputs:
        target = output.file or f"{output.format} on {output.listen}"
        rows.append(("output", f"{target} ({config.mode_of(output)})"))
    rows.append(("http", str(config.http.listen)))
    print(f"{file} is valid.")
    for label, text in rows:
        print(f"  {label:8}{text}")
