"""Prometheus metrics, read from the daemon's state when they are scraped."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from decoders.framing import Protocol
from rtd import __version__
from rtd.monitor.journal import Journal
from rtd.outputs.json_lines import sigmas, stated_ratio
from rtd.outputs.server import StreamServer
from rtd.sources import Source
from rtd.sources.failure import Cause
from solvers.models.geodesy import local_axes
from solvers.solution import Quality

STALE = 10.0  # s after which the latest solution no longer describes the present
_LATENCY_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)  # s

Rows = Iterable[tuple[str | float, ...]]  # label values, then the value


def _family(name: str, meaning: str, labels: str, rows: Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"rtd_{name}", meaning, labels=labels.split())
    for *values, value in rows:
        family.add_metric([str(label) for label in values], float(value))
    return family


class Metrics(Collector):
    def __init__(
        self,
        sources: Sequence[Source],
        journal: Journal,
        servers: Sequence[StreamServer],
        dropped_epochs: Callable[[], int],
    ) -> None:
        self._sources, self._journal, self._servers = sources, journal, servers
        self._dropped_epochs = dropped_epochs
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(namespace="rtd", registry=self.registry)
        self.latency = Histogram(
            "rtd_solution_latency_seconds",
            "From the arrival of a rover epoch's last frame to its solution being published.",
            ["mode"],
            registry=self.registry,
            buckets=_LATENCY_BUCKETS,
        )
        for mode in journal.modes:
            self.latency.labels(mode)

    def collect(self) -> Iterator[Metric]:
        for part in (self._of_sources, self._of_modes, self._of_latest, self._of_daemon):
            for name, meaning, labels, rows in part():
                yield _family(name, meaning, labels, rows)

    def _of_sources(self) -> Iterator[tuple[str, str, str, Rows]]:
        now = time.monotonic()
        statuses = {source.name: source.status for source in self._sources}
        for name, meaning, attribute in (
            ("connected", "1 while the link is open.", "connected"),
            ("bytes_total", "Bytes received.", "bytes"),
            ("discarded_bytes_total", "Bytes that were part of no frame.", "discarded_bytes"),
            ("checksum_errors_total", "Frames that failed their checksum.", "checksum_errors"),
            ("reconnects_total", "Attempts to connect after the first.", "reconnects"),
        ):
            rows: Rows = [(source, getattr(s, attribute)) for source, s in statuses.items()]
            yield f"source_{name}", meaning, "source", rows
        rows = [(source, now - s.last_frame) for source, s in statuses.items()]
        yield "source_age_seconds", "Time since the last frame, or the start.", "source", rows
        rows = [(source, p, s.frames[p]) for source, s in statuses.items() for p in Protocol]
        yield "source_frames_total", "Frames with a good checksum.", "source protocol", rows
        rows = [(source, c, s.errors[c]) for source, s in statuses.items() for c in Cause]
        yield "source_errors_total", "Links that failed or were given up.", "source cause", rows

    def _of_modes(self) -> Iterator[tuple[str, str, str, Rows]]:
        now, modes = time.monotonic(), self._journal.modes.items()
        rows: Rows = [(mode, q, record.counts[q]) for mode, record in modes for q in Quality]
        yield "solutions_total", "Rover epochs, by what came of them.", "mode quality", rows
        rows = [(mode, now - record.updated) for mode, record in modes]
        yield "solution_age_seconds", "Time since the last epoch, or the start.", "mode", rows
        rows = [(mode, self._dropped_epochs()) for mode, _ in modes]
        yield "dropped_epochs_total", "Rover epochs left unsolved under overload.", "mode", rows

    def _of_latest(self) -> Iterator[tuple[str, str, str, Rows]]:
        now, modes = time.monotonic(), self._journal.modes
        fresh = {m: r.latest for m, r in modes.items() if r.latest and now - r.updated < STALE}
        estimates = {mode: s.estimate for mode, s in fresh.items() if s.estimate}
        links = {mode: s.base for mode, s in fresh.items() if s.base and mode in estimates}
        current = {mode: fresh[mode].quality if mode in fresh else Quality.NONE for mode in modes}
        rows: Rows = [(mode, q, q is current[mode]) for mode in modes for q in Quality]
        yield "solution_quality", "1 for the present quality, else 0.", "mode quality", rows
        rows = [(m, estimates[m].satellites_used if m in estimates else 0) for m in modes]
        yield "solution_satellites", "Satellites used.", "mode", rows
        rows = [(mode, stated_ratio(fresh[mode])) for mode in links]
        yield "solution_ratio", "Second-best over best minimum of the integer search.", "mode", rows
        spread: list[tuple[str, str, float]] = []
        for mode, estimate in estimates.items():
            axes = local_axes(estimate.position)
            east, north, up = sigmas(axes @ estimate.covariance @ axes.T)
            spread += (mode, "east", east), (mode, "north", north), (mode, "up", up)
        yield "solution_sigma_meters", "Standard deviation of the position.", "mode axis", spread
        rows = [(mode, max(link.age, 0.0)) for mode, link in links.items()]
        yield "correction_age_seconds", "Rover time less the time of the base data.", "mode", rows
        rows = [
            (mode, float(np.linalg.norm(estimates[mode].position - link.position)))
            for mode, link in links.items()
        ]
        yield "baseline_meters", "Distance to the base.", "mode", rows

    def _of_daemon(self) -> Iterator[tuple[str, str, str, Rows]]:
        rows: Rows = [(server.name, server.client_count) for server in self._servers]
        yield "output_clients", "Clients connected.", "output", rows
        rows = [(server.name, server.dropped_clients) for server in self._servers]
        yield "output_dropped_clients_total", "Clients too slow or too many.", "output", rows
        rows = [(*subject, count) for subject, count in dict(self._journal.notices).items()]
        yield "notices_total", "Remarks on the data, as logged.", "source kind", rows
        rows = dict(self._journal.failures).items()
        yield "failures_total", "Errors that were contained, as logged.", "part", rows
        yield "build_info", "Always 1.", "version", [(__version__, 1)]
