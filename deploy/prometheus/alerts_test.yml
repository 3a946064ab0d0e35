# promtool test rules alerts_test.yml. Each alert is seen quiet, then firing.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="rtd", instance="pi"}'
        values: 1x10 0x30
    alert_rule_test:
      - {alertname: RtdDown, eval_time: 11m, exp_alerts: []}
      - alertname: RtdDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {instance: pi, severity: critical, job: rtd}
            exp_annotations: {summary: "pi does not answer"}

  - interval: 1m
    input_series:
      - series: 'rtd_solution_quality{instance="pi", mode="rtk", quality="none"}'
        values: 0x10 1x30
      - series: 'rtd_solution_quality{instance="pi", mode="rtk", quality="fixed"}'
        values: 1x10 0x30
    alert_rule_test:
      - {alertname: RtdNoPosition, eval_time: 10m, exp_alerts: []}
      - alertname: RtdNoPosition
        eval_time: 14m
        exp_alerts:
          - exp_labels: {instance: pi, severity: critical, mode: rtk, quality: none}
            exp_annotations: {summary: "pi has no rtk position: its status page says why"}

  - interval: 1m
    input_series:
      - series: 'rtd_solutions_total{instance="pi", mode="rtk", quality="fixed"}'
        values: 0+60x20 1230+30x30
      - series: 'rtd_solutions_total{instance="pi", mode="rtk", quality="float"}'
        values: 0x20 30+30x30
    alert_rule_test:
      - {alertname: RtdSeldomFixed, eval_time: 20m, exp_alerts: []}
      - alertname: RtdSeldomFixed
        eval_time: 45m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, mode: rtk}
            exp_annotations: {summary: "pi fixes under 80 % of its epochs"}

  - interval: 1m
    input_series:
      - series: 'rtd_source_age_seconds{instance="pi", source="base1"}'
        values: 1x10 60+60x30
      - series: 'rtd_source_standby{instance="pi", source="base1"}'
        values: 0x40
      - series: 'rtd_source_age_seconds{instance="pi", source="base2"}'
        values: 0+60x40
      - series: 'rtd_source_standby{instance="pi", source="base2"}'
        values: 1x40
    alert_rule_test:
      - {alertname: RtdSourceSilent, eval_time: 10m, exp_alerts: []}
      - alertname: RtdSourceSilent
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, source: base1}
            exp_annotations: {summary: "base1 of pi sends nothing"}

  - interval: 1m
    input_series:
      - series: 'rtd_source_errors_total{instance="pi", source="base1", cause="login"}'
        values: 0x15 1x5 2+1x10
    alert_rule_test:
      - {alertname: RtdLoginRefused, eval_time: 20m, exp_alerts: []}
      - alertname: RtdLoginRefused
        eval_time: 24m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, source: base1, cause: login}
            exp_annotations: {summary: "The caster of base1 refuses the login of pi"}

  - interval: 1m
    input_series:
      - series: 'rtd_correction_age_seconds{instance="pi", mode="rtk"}'
        values: 1x10 20x30
    alert_rule_test:
      - {alertname: RtdCorrectionsOld, eval_time: 13m, exp_alerts: []}
      - alertname: RtdCorrectionsOld
        eval_time: 18m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, mode: rtk}
            exp_annotations: {summary: "The corrections of pi are over 15 s old"}

  - interval: 1m
    input_series:
      - series: 'rtd_source_checksum_errors_total{instance="pi", source="rover"}'
        values: 0+1x15 45+30x20
      - series: 'rtd_source_frames_total{instance="pi", source="rover", protocol="ubx"}'
        values: 0+600x40
    alert_rule_test:
      - {alertname: RtdLinkDamaged, eval_time: 15m, exp_alerts: []}
      - alertname: RtdLinkDamaged
        eval_time: 28m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, source: rover}
            exp_annotations: {summary: "rover of pi loses over 1 % of its frames"}

  - interval: 1m
    input_series:
      - series: 'rtd_dropped_epochs_total{instance="pi", mode="rtk"}'
        values: 0 5x15 10+5x30
    alert_rule_test:
      - {alertname: RtdOverloaded, eval_time: 12m, exp_alerts: []}
      - alertname: RtdOverloaded
        eval_time: 32m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, mode: rtk}
            exp_annotations: {summary: "pi drops epochs: lower the rover's rate"}

  - interval: 1m
    input_series:
      - series: 'rtd_failures_total{instance="pi", part="recording"}'
        values: 0x10 1+1x10
    alert_rule_test:
      - {alertname: RtdFailing, eval_time: 10m, exp_alerts: []}
      - alertname: RtdFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, part: recording}
            exp_annotations: {summary: "Part recording of pi fails: see its log"}

  - interval: 1m
    input_series:
      - series: 'rtd_base_station_moved{instance="pi"}'
        values: 0x10 1x30
      - series: 'rtd_base_station_state{instance="pi", state="withheld"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: RtdBaseMoved, eval_time: 10m, exp_alerts: []}
      - alertname: RtdBaseMoved
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: pi, severity: critical}
            exp_annotations: {summary: "The base antenna of pi has left its position"}
      - {alertname: RtdBaseWithheld, eval_time: 14m, exp_alerts: []}
      - alertname: RtdBaseWithheld
        eval_time: 17m
        exp_alerts:
          - exp_labels: {instance: pi, severity: critical, state: withheld}
            exp_annotations: {summary: "pi serves no corrections: its status page says why"}

  - interval: 1m
    input_series:
      - series: 'rtd_receiver_jamming{instance="pi", source="rover", state="ok"}'
        values: 1x10 0x10
      - series: 'rtd_receiver_jamming{instance="pi", source="rover", state="warning"}'
        values: 0x10 1x10
      - series: 'rtd_receiver_spoofing{instance="pi", source="rover", state="ok"}'
        values: 1x10 0x10
      - series: 'rtd_receiver_spoofing{instance="pi", source="rover", state="indicated"}'
        values: 0x10 1x10
      - series: 'rtd_receiver_antenna{instance="pi", source="rover", state="ok"}'
        values: 1x10 0x10
      - series: 'rtd_receiver_antenna{instance="pi", source="rover", state="open"}'
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: RtdJammed, eval_time: 10m, exp_alerts: []}
      - alertname: RtdJammed
        eval_time: 13m
        exp_alerts:
          - exp_labels: {instance: pi, severity: warning, source: rover, state: warning}
            exp_annotations: {summary: "rover of pi sees interference (warning)"}
      - {alertname: RtdSpoofed, eval_time: 10m, exp_alerts: []}
      - alertname: RtdSpoofed
        eval_time: 13m
        exp_alerts:
          - exp_labels: {instance: pi, severity: critical, source: rover, state: indicated}
            exp_annotations: {summary: "rover of pi reports spoofing: do not trust the position"}
      - {alertname: RtdAntennaFault, eval_time: 10m, exp_alerts: []}
      - alertname: RtdAntennaFault
        eval_time: 13m
        exp_alerts:
          - exp_labels: {instance: pi, severity: critical, source: rover, state: open}
            exp_annotations: {summary: "The antenna circuit of rover of pi is open"}

  # Past the limit from minute 11, but beyond doubt only from minute 22.
  - interval: 1m
    input_series:
      - series: 'rtd_displacement_distance_meters{instance="pi", mode="rtk", result="latest", axis="vertical"}'
        values: 0.01x10 0.05x10 0.08x10
      - series: 'rtd_displacement_uncertainty_meters{instance="pi", mode="rtk", result="latest", axis="vertical"}'
        values: 0.04x32
      - series: 'rtd_displacement_limit_meters{instance="pi", axis="vertical"}'
        values: 0.03x32
      - series: 'rtd_displacement_limit_meters{instance="pi", axis="horizontal"}'
        values: 0.001x32
    alert_rule_test:
      - {alertname: RtdDisplaced, eval_time: 21m, exp_alerts: []}
      - alertname: RtdDisplaced
        eval_time: 26m
        exp_alerts:
          - exp_labels: {instance: pi, severity: critical, mode: rtk, result: latest, axis: vertical}
            exp_annotations: {summary: "pi is past its vertical limit, by mode rtk"}
