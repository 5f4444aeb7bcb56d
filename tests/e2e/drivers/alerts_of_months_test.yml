rule_files: [../../../deploy/alerts.yml]
evaluation_interval: 1d
tests:
  - interval: 1d
    input_series:
      - {series: sherd_last_scrub_timestamp_seconds, values: 1x70}
      - {series: sherd_scrub_interval_seconds, values: 2592000x70}
      - {series: 'sherd_disk_last_scrub_timestamp_seconds{node="alpha", path="/a"}', values: 0x70}
    alert_rule_test:
      - {alertname: SherdNeverScrubbed, eval_time: 60d, exp_alerts: []}
      - alertname: SherdNeverScrubbed
        eval_time: 62d
        exp_alerts:
          - exp_labels: {severity: warning, node: alpha, path: /a}
            exp_annotations:
              summary: The disk /a of alpha has never been scrubbed.
      - {alertname: SherdLocalScrubOverdue, eval_time: 64d, exp_alerts: []}
  - interval: 1d
    input_series:
      - {series: sherd_last_scrub_timestamp_seconds, values: 1x70}
    alert_rule_test:
      - {alertname: SherdLocalScrubOverdue, eval_time: 62d, exp_alerts: []}
      - alertname: SherdLocalScrubOverdue
        eval_time: 64d
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The store has not been scrubbed for two months. Run `sherd scrub`.
