"""Prometheus metrics, read from the daemon's state when they are scraped."""

import math
import time
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from decoders.records.signals import System, bands_of, systems_of
from decoders.streams.framing import Protocol
from rtd import __version__
from rtd.base_station.station import State
from rtd.links.failure import Cause
from rtd.monitor.displacement import displacement_metrics
from rtd.monitor.journal import local_sigmas
from rtd.monitor.state import DaemonState
from rtd.monitor.status import baseline
from rtd.outputs.json_lines import stated_ratio
from rtd.sources.ublox.interference import ANTENNA_STATES, JAMMING_STATES, SPOOFING_STATES
from rtd_kernels import WHY_INTERPRETED
from solvers.orbits.has_status import HasState
from solvers.solution import Heading, Mode, Quality, Solution

_LATENCY_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)  # s

Rows = Iterable[tuple[str | float, ...]]  # label values, then the value


def _family(name: str, meaning: str, labels: str, rows: Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"rtd_{name}", meaning, labels=labels.split())
    for *values, value in rows:
        family.add_metric([str(label) for label in values], float(value))
    return family


class Metrics(Collector):
    def __init__(self, state: DaemonState) -> None:
        self._state, self._journal = state, state.journal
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
        for mode in self._journal.modes:
            self.latency.labels(mode)

    def collect(self) -> Iterator[Metric]:
        for part in (
            self._of_sources,
            self._of_receivers,
            self._of_modes,
            self._of_latest,
            self._of_protection,
            self._of_heading,
            self._of_sessions,
            self._of_ppp,
            partial(displacement_metrics, self._state),
            self._of_signals,
            self._of_base_station,
            self._of_daemon,
        ):
            for name, meaning, labels, rows in part():
                yield _family(name, meaning, labels, rows)

    def _of_sources(self) -> Iterator[tuple[str, str, str, Rows]]:
        statuses = {source.name: source.status for source in self._state.sources}
        for name, meaning, attribute in (
            ("connected", "1 while the link is open.", "connected"),
            ("standby", "1 for a fallback that is not needed.", "standby"),
            ("age_seconds", "Time since the last frame, or the start.", "age"),
            ("bytes_total", "Bytes received.", "bytes"),
            ("discarded_bytes_total", "Bytes that were part of no frame.", "discarded_bytes"),
            ("checksum_errors_total", "Frames that failed their checksum.", "checksum_errors"),
            ("reconnects_total", "Attempts to connect after the first.", "reconnects"),
        ):
            rows: Rows = [(source, getattr(s, attribute)) for source, s in statuses.items()]
            yield f"source_{name}", meaning, "source", rows
        rows = [(source, s.link_load) for source, s in statuses.items() if s.link_load is not None]
        yield "source_link_load_ratio", "Share of a UART's capacity in use.", "source", rows
        rows = [(source, p, s.frames[p]) for source, s in statuses.items() for p in Protocol]
        yield "source_frames_total", "Frames with a good checksum.", "source protocol", rows
        rows = [(source, c, s.errors[c]) for source, s in statuses.items() for c in Cause]
        yield "source_errors_total", "Links that failed or were given up.", "source cause", rows

    def _of_receivers(self) -> Iterator[tuple[str, str, str, Rows]]:
        reports = [(s.name, r) for s in self._state.sources if (r := s.interference.report())]
        for subject, states in (
            ("jamming", JAMMING_STATES),
            ("spoofing", SPOOFING_STATES),
            ("antenna", ANTENNA_STATES),
        ):
            rows: Rows = [(n, s, s == getattr(r, subject)) for n, r in reports for s in states]
            yield f"receiver_{subject}", "1 for the state that it reports.", "source state", rows
        blocks = [(name, *each) for name, report in reports for each in enumerate(report.blocks)]
        rows = [(name, number, block.gain) for name, number, block in blocks]
        yield "receiver_gain_ratio", "Share of the gain control's range.", "source block", rows
        rows = [(name, number, block.noise) for name, number, block in blocks]
        yield "receiver_noise_level", "Noise, in the receiver's own unit.", "source block", rows
        rows = [(name, n, b.narrowband) for name, n, b in blocks if b.narrowband is not None]
        yield "receiver_narrowband_jamming_ratio", "1 at its strongest.", "source block", rows

    def _of_modes(self) -> Iterator[tuple[str, str, str, Rows]]:
        now, modes = time.monotonic(), self._journal.modes.items()
        rows: Rows = [(mode, q, record.counts[q]) for mode, record in modes for q in Quality]
        yield "solutions_total", "Rover epochs, by what came of them.", "mode quality", rows
        rows = [(mode, now - record.updated) for mode, record in modes]
        yield "solution_age_seconds", "Time since the last epoch, or the start.", "mode", rows
        rows = [(mode, self._state.dropped_epochs()) for mode, _ in modes]
        yield "dropped_epochs_total", "Rover epochs left unsolved under overload.", "mode", rows
        rows = [(mode, record.slips) for mode, record in modes]
        yield "slips_total", "Phase arcs that broke.", "mode", rows

    def _fresh(self) -> dict[Mode, Solution]:
        return {mode: s for mode, record in self._journal.modes.items() if (s := record.fresh)}

    def _of_latest(self) -> Iterator[tuple[str, str, str, Rows]]:
        modes, fresh = self._journal.modes, self._fresh()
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
            east, north, up = local_sigmas(estimate)
            spread += (mode, "east", east), (mode, "north", north), (mode, "up", up)
        yield "solution_sigma_meters", "Standard deviation of the position.", "mode axis", spread
        rows = [(mode, max(link.age, 0.0)) for mode, link in links.items()]
        yield "correction_age_seconds", "Rover time less the time of the base data.", "mode", rows
        rows = [(mode, baseline(fresh[mode])) for mode in links]
        yield "baseline_meters", "Distance to the base.", "mode", rows
        rows = [(mode, estimate.dilution.horizontal) for mode, estimate in estimates.items()]
        yield "solution_hdop", "Horizontal dilution of precision.", "mode", rows

    def _of_protection(self) -> Iterator[tuple[str, str, str, Rows]]:
        rows: Rows = [
            (mode, *level)
            for mode, solution in self._fresh().items()
            if solution.estimate and solution.estimate.protection
            for level in solution.estimate.protection._asdict().items()
        ]
        yield "protection_level_meters", "The error exceeds it once in 1,000.", "mode axis", rows
        limits = self._journal.limits.items()
        rows = [
            (name, axis, metres)
            for name, record in limits
            for axis, metres in record.limit._asdict().items()
            if math.isfinite(metres)
        ]
        yield "output_protection_limit_meters", "As configured.", "output axis", rows
        rows = [(name, record.withheld) for name, record in limits]
        yield "output_withheld_fixes_total", "Past the limit, and so called float.", "output", rows

    def _of_heading(self) -> Iterator[tuple[str, str, str, Rows]]:
        solution = self._fresh().get(Mode.HEADING)
        found = (solution and solution.heading) or Heading(Quality.NONE)
        for name, meaning, value in (
            ("heading_degrees", "From true north, while fixed.", math.degrees(found.heading)),
            ("heading_sigma_degrees", "Its standard deviation.", math.degrees(found.sigma)),
            ("pitch_degrees", "Nose up.", math.degrees(found.pitch)),
            ("roll_degrees", "Right side down.", math.degrees(found.roll)),
            ("antenna_distance_meters", "Given, or learned.", found.length or math.nan),
        ):
            yield name, meaning, "", [(value,)] if math.isfinite(value) else []

    def _of_sessions(self) -> Iterator[tuple[str, str, str, Rows]]:
        fresh = self._fresh().items()
        rows: Rows = [(mode, s.time - s.session.start) for mode, s in fresh if s.session]
        yield "session_duration_seconds", "Span of the open session.", "mode", rows
        rows = [(mode, s.session.epochs) for mode, s in fresh if s.session]
        yield "session_epochs", "Epochs in the open session.", "mode", rows
        air = [(mode, s.atmosphere) for mode, s in fresh if s.atmosphere]
        rows = [(mode, each.zenith_delay) for mode, each in air]
        yield "zenith_delay_meters", "Total delay of the troposphere overhead.", "mode", rows
        rows = [(mode, each.sigma) for mode, each in air]
        yield "zenith_delay_sigma_meters", "Standard deviation of the zenith delay.", "mode", rows
        rows = [(mode, "north", each.gradient_north) for mode, each in air]
        rows += [(mode, "east", each.gradient_east) for mode, each in air]
        yield "troposphere_gradient_meters", "Tilt of the troposphere.", "mode axis", rows
        rows = [(mode, s.receiver_clock) for mode, s in fresh if s.receiver_clock is not None]
        yield "receiver_clock_seconds", "The rover's clock less GPS time.", "mode", rows

    def _of_ppp(self) -> Iterator[tuple[str, str, str, Rows]]:
        counts = ((mode, solution.fixed_ambiguities) for mode, solution in self._fresh().items())
        rows: Rows = [(mode, count) for mode, count in counts if count is not None]
        yield "fixed_ambiguities", "Those that PPP has fixed.", "mode", rows
        if has := self._journal.has:
            rows = [(state, state is has.state) for state in HasState]
            yield "has_state", "1 for the present state of Galileo HAS.", "state", rows
            yield "has_satellites", "Those that Galileo HAS corrects.", "", [(has.satellites,)]
            yield "has_pages_total", "Pages received on E6.", "", [(has.reception.pages,)]

    def _of_signals(self) -> Iterator[tuple[str, str, str, Rows]]:
        counts: list[tuple[str, str, float]] = []
        strengths: list[tuple[str, str, float]] = []
        if (epoch := self._journal.rover_epoch) is not None and self._fresh():
            systems, bands = systems_of(epoch.satellite), bands_of(epoch.code)
            for system, band in sorted(set(zip(systems.tolist(), bands.tolist(), strict=True))):
                labels = System(system).name.lower(), str(band)
                cn0 = epoch.cn0[(systems == system) & (bands == band)]
                counts.append((*labels, len(cn0)))
                if np.isfinite(cn0).any():
                    strengths.append((*labels, np.nanmean(cn0)))
        yield "signals", "Signals that the rover tracks.", "system band", counts
        yield (
            "signal_strength_dbhz",
            "Their mean carrier to noise density.",
            "system band",
            strengths,
        )

    def _of_base_station(self) -> Iterator[tuple[str, str, str, Rows]]:
        if (base := self._state.base_station) is None:
            return
        station, caster, uplink = base.station, base.caster, base.uplink
        pushing = uplink.status.connected if uplink else None
        rows: Rows = [(state, state is station.state) for state in State]
        yield "base_station_state", "1 for the present state.", "state", rows
        for name, meaning, value in (
            ("survey_progress_ratio", "1 once the coordinates are frozen.", station.progress),
            ("moved", "1 while the antenna is off its position.", station.has_moved),
            ("checked", "1 once it has been seen in place since the start.", station.is_checked),
            ("displacement_meters", "The antenna's distance from it.", station.displacement),
            ("clients", "Rovers on the caster.", base.clients),
            ("dropped_clients_total", "Rovers dropped as too slow.", caster.dropped_clients),
            ("refusals_total", "Requests refused, such as logins.", caster.refusals.total()),
            ("push_connected", "1 while pushing to a caster.", pushing),
        ):
            yield f"base_station_{name}", meaning, "", [] if value is None else [(value,)]

    def _of_daemon(self) -> Iterator[tuple[str, str, str, Rows]]:
        state, journal = self._state, self._journal
        yield "healthy", "1 while every mode has a fresh position.", "", [(state.healthy,)]
        yield "recorded_bytes_total", "Bytes recorded.", "", [(state.recorded_bytes(),)]
        yield "state_saves_total", "Times that the sessions were saved.", "", [(journal.saves,)]
        yield "folder_files_total", "Files read from folders.", "", [(journal.folder_files,)]
        rows: Rows = [(output.name, output.client_count) for output in state.outputs]
        yield "output_clients", "Clients connected.", "output", rows
        rows = [(output.name, output.dropped) for output in state.outputs]
        yield "output_dropped_total", "TCP clients dropped, or epochs not sent.", "output", rows
        rows = [(*subject, count) for subject, count in dict(self._journal.notices).items()]
        yield "notices_total", "Remarks on the data, as logged.", "source kind", rows
        rows = dict(self._journal.failures).items()
        yield "failures_total", "Errors that were contained, as logged.", "part", rows
        yield "build_info", "Always 1.", "version", [(__version__, 1)]
        rows = [(int(not WHY_INTERPRETED),)]
        yield "kernels_compiled", "1 if the inner steps run compiled.", "", rows
