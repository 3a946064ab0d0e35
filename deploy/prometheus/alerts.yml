groups:
  - name: rtd
    rules:
      - alert: RtdDown
        expr: up{job="rtd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: RtdNoPosition
        expr: rtd_solution_quality{quality="none"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no {{ $labels.mode }} position: its status page says why"

      - alert: RtdSeldomFixed
        expr: >
          sum without (quality) (rate(rtd_solutions_total{mode="rtk", quality="fixed"}[10m]))
          / sum without (quality) (rate(rtd_solutions_total{mode="rtk"}[10m])) < 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} fixes under 80 % of its epochs"

      - alert: RtdSourceSilent
        expr: rtd_source_age_seconds > 60 and rtd_source_standby == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} of {{ $labels.instance }} sends nothing"

      - alert: RtdLoginRefused
        expr: increase(rtd_source_errors_total{cause="login"}[15m]) > 1.5
        labels: {severity: warning}
        annotations:
          summary: "The caster of {{ $labels.source }} refuses the login of {{ $labels.instance }}"

      - alert: RtdCorrectionsOld
        expr: rtd_correction_age_seconds{mode="rtk"} > 15
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The corrections of {{ $labels.instance }} are over 15 s old"

      - alert: RtdLinkDamaged
        expr: >
          rate(rtd_source_checksum_errors_total[5m])
          > 0.01 * sum without (protocol) (rate(rtd_source_frames_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} of {{ $labels.instance }} loses over 1 % of its frames"

      - alert: RtdJammed
        expr: rtd_receiver_jamming{state=~"warning|critical"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} of {{ $labels.instance }} sees interference ({{ $labels.state }})"

      - alert: RtdSpoofed
        expr: rtd_receiver_spoofing{state=~"indicated|affirmed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.source }} of {{ $labels.instance }} reports spoofing: do not trust the position"

      - alert: RtdAntennaFault
        expr: rtd_receiver_antenna{state=~"short|open"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The antenna circuit of {{ $labels.source }} of {{ $labels.instance }} is {{ $labels.state }}"

      - alert: RtdOverloaded
        expr: rate(rtd_dropped_epochs_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops epochs: lower the rover's rate"

      - alert: RtdFailing
        expr: increase(rtd_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Part {{ $labels.part }} of {{ $labels.instance }} fails: see its log"

      - alert: RtdBaseMoved
        expr: rtd_base_station_moved == 1
        labels: {severity: critical}
        annotations:
          summary: "The base antenna of {{ $labels.instance }} has left its position"

      - alert: RtdBaseWithheld
        expr: rtd_base_station_state{state="withheld"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} serves no corrections: its status page says why"

      - alert: RtdDisplaced
        expr: >
          rtd_displacement_distance_meters - rtd_displacement_uncertainty_meters
          > ignoring (mode, result) group_left rtd_displacement_limit_meters
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is past its {{ $labels.axis }} limit, by mode {{ $labels.mode }}"
