rule_files: [../../../deploy/alerts.yml]
evaluation_interval: 5m
tests:
  - interval: 5m
    input_series:
      - {series: sherd_health, values: 0x5 1x20 2x5}
      - {series: sherd_survives_devices, values: 3x5 1x10 0x15}
      - {series: sherd_lost_blocks, values: 0x26 7x5}
      - {series: sherd_unavailable_blocks, values: 0x26 7 0x4}
      - {series: 'sherd_disk_room_bytes{id="a"}', values: 50x10 10x20}
      - {series: 'sherd_disk_capacity_bytes{id="a"}', values: 100x30}
      - {series: 'sherd_series_last_backup_timestamp_seconds{series="db"}', values: 0x400}
      - {series: sherd_up, values: 1x10 0x20}
    alert_rule_test:
      - alertname: SherdDegraded
        eval_time: 25m
        exp_alerts: []
      - alertname: SherdDegraded
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A disk needs attention, or the margin is short. `sherd status` says what to do.
      - alertname: SherdMarginLost
        eval_time: 70m
        exp_alerts: []
      - alertname: SherdMarginLost
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The store is degraded, and one more failed device may lose data.
      - alertname: SherdDataLost
        eval_time: 135m
        exp_alerts: []
      - alertname: SherdDataUnavailable
        eval_time: 135m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Some data cannot be read until absent disks return. `sherd status` lists them.
      - alertname: SherdDataUnavailable
        eval_time: 140m
        exp_alerts: []
      - alertname: SherdDataLost
        eval_time: 140m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Some data cannot be rebuilt. `sherd status` names it.
      - alertname: SherdStoreFilling
        eval_time: 45m
        exp_alerts: []
      - alertname: SherdStoreFilling
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Less than 15% of the disks is free. Forget old snapshots, or add a disk.
      - alertname: SherdBackupOverdue
        eval_time: 29h
        exp_alerts: []
      - alertname: SherdBackupOverdue
        eval_time: 31h
        exp_alerts:
          - exp_labels: {severity: warning, series: db}
            exp_annotations:
              summary: The series db has had no backup for 30 hours.
      - alertname: SherdUnknown
        eval_time: 45m
        exp_alerts: []
      - alertname: SherdUnknown
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The console is away, or cannot ask the store.
