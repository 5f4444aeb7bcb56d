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
              summary: A disk or a daemon needs attention, or the margin is short. `sherd status` says what to do.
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
              summary: The console is away, or the store or a part of it does not answer.
  - interval: 5m
    input_series:
      - {series: sherd_health, values: 0x5 2x5}
      - {series: sherd_unavailable_blocks, values: 0x10}
      - {series: sherd_unassessed_supernodes, values: 0x5 4x5}
      - {series: sherd_etcd_usable, values: 1x5 0x5}
      - {series: 'sherd_daemon_up{kind="proxy", name="beta"}', values: 1x5 0x5}
      - {series: 'sherd_daemon_troubled{kind="server", name="alpha"}', values: 0x5 1x5}
      - {series: 'sherd_daemon_info{kind="etcd", version="3.4"}', values: 1x700}
      - {series: 'sherd_daemon_info{kind="proxy", version="1"}', values: 1x700}
      - {series: 'sherd_daemon_info{kind="server", version="2"}', values: _x300 1x400}
      - {series: 'sherd_site_lag_seconds{site="far"}', values: 0+300x400}
      - {series: sherd_last_collection_timestamp_seconds, values: 0x1000}
      - {series: sherd_collection_interval_seconds, values: 3600x1000}
      - {series: sherd_last_scrub_timestamp_seconds, values: 1x400}
      - {series: sherd_scrub_interval_seconds, values: 3600x400}
    alert_rule_test:
      - {alertname: SherdDataUnavailable, eval_time: 25m, exp_alerts: []}
      - alertname: SherdDataUnavailable
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Some data cannot be read until absent disks return. `sherd status` lists them.
      - {alertname: SherdEtcdUnusable, eval_time: 25m, exp_alerts: []}
      - alertname: SherdEtcdUnusable
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: etcd has no quorum, is full or refuses the cluster. Backups stop if a node fails.
      - {alertname: SherdDaemonDown, eval_time: 35m, exp_alerts: []}
      - alertname: SherdDaemonDown
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, kind: proxy, name: beta}
            exp_annotations:
              summary: The proxy daemon beta is down.
      - {alertname: SherdDaemonTroubled, eval_time: 35m, exp_alerts: []}
      - alertname: SherdDaemonTroubled
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, kind: server, name: alpha}
            exp_annotations:
              summary: The server daemon alpha has a problem. `sherd status` says which.
      - {alertname: SherdVersionsDiffer, eval_time: 48h, exp_alerts: []}
      - alertname: SherdVersionsDiffer
        eval_time: 50h
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: An upgrade was left unfinished. `sherd status --verbose` lists the versions.
      - {alertname: SherdSiteLagging, eval_time: 29h, exp_alerts: []}
      - alertname: SherdSiteLagging
        eval_time: 31h
        exp_alerts:
          - exp_labels: {severity: warning, site: far}
            exp_annotations:
              summary: A snapshot has waited 30 hours to be copied to or from the site far.
      - {alertname: SherdCollectionOverdue, eval_time: 73h, exp_alerts: []}
      - alertname: SherdCollectionOverdue
        eval_time: 75h
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The cluster's garbage collections do not finish. `sherd gc` says why.
      - {alertname: SherdScrubOverdue, eval_time: 25h, exp_alerts: []}
      - alertname: SherdScrubOverdue
        eval_time: 27h
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Some disk has missed a scrub. `sherd scrub` checks them all.
