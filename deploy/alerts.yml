# Sample alerts for what `sherd console` offers at /metrics. They expect the job to be named sherd.
groups:
  - name: sherd
    rules:
      - alert: SherdDataLost
        expr: sherd_health == 2 unless (sherd_unavailable_blocks == sherd_lost_blocks)
        labels: {severity: critical}
        annotations:
          summary: Some data cannot be rebuilt. `sherd status` names it.

      - alert: SherdDataUnavailable
        expr: sherd_health == 2 and (sherd_unavailable_blocks > 0 or sherd_unassessed_supernodes > 0)
        labels: {severity: critical}
        annotations:
          summary: Some data cannot be read until absent disks return. `sherd status` lists them.

      - alert: SherdMarginLost
        expr: sherd_health == 1 and sherd_survives_devices == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The store is degraded, and one more failed device may lose data.

      - alert: SherdDegraded
        expr: sherd_health == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A disk or a daemon needs attention, or the margin is short. `sherd status` says what to do.

      - alert: SherdEtcdUnusable
        expr: sherd_etcd_usable == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: etcd has no quorum, is full or refuses the cluster. Backups stop if a node fails.

      - alert: SherdDaemonDown
        expr: sherd_daemon_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.kind }} daemon {{ $labels.name }} is down.

      - alert: SherdDaemonTroubled
        expr: sherd_daemon_troubled == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.kind }} daemon {{ $labels.name }} has a problem. `sherd status` says which.

      - alert: SherdVersionsDiffer
        expr: >
          count by (job, instance) (count by (job, instance, version) (sherd_daemon_info{kind!="etcd"})) > 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: An upgrade was left unfinished. `sherd status --verbose` lists the versions.

      # A store on local disks has no intervals of its own, and so raises none of the next three.
      - alert: SherdCollectionOverdue
        expr: time() - sherd_last_collection_timestamp_seconds > 2 * sherd_collection_interval_seconds + 86400
        # A new cluster has had none.
        for: 2d
        labels: {severity: warning}
        annotations:
          summary: The cluster's garbage collections do not finish. `sherd gc` says why.

      - alert: SherdScrubOverdue
        expr: time() - (sherd_last_scrub_timestamp_seconds > 0) > 2 * sherd_scrub_interval_seconds + 86400
        labels: {severity: warning}
        annotations:
          summary: Some disk has missed a scrub. `sherd scrub` checks them all.

      - alert: SherdNeverScrubbed
        expr: sherd_disk_last_scrub_timestamp_seconds == 0 and on (job, instance) sherd_scrub_interval_seconds
        for: 61d
        labels: {severity: warning}
        annotations:
          summary: The disk {{ $labels.path }} of {{ $labels.node }} has never been scrubbed.

      - alert: SherdLocalScrubOverdue
        expr: time() - (sherd_last_scrub_timestamp_seconds > 0) > 63 * 86400 unless sherd_scrub_interval_seconds
        labels: {severity: warning}
        annotations:
          summary: The store has not been scrubbed for two months. Run `sherd scrub`.

      - alert: SherdSiteLagging
        expr: sherd_site_lag_seconds > 30 * 3600
        labels: {severity: warning}
        annotations:
          summary: A snapshot has waited 30 hours to be copied to or from the site {{ $labels.site }}.

      - alert: SherdStoreFilling
        expr: >
          sum by (job, instance) (sherd_disk_room_bytes)
          < 0.15 * sum by (job, instance) (sherd_disk_capacity_bytes)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Less than 15% of the disks is free. Forget old snapshots, or add a disk.

      - alert: SherdBackupOverdue
        expr: time() - sherd_series_last_backup_timestamp_seconds > 30 * 3600
        labels: {severity: warning}
        annotations:
          summary: The series {{ $labels.series }} has had no backup for 30 hours.

      # Without this, the others would be silent when nothing is known.
      - alert: SherdUnknown
        expr: up{job="sherd"} == 0 or sherd_up == 0 or sherd_series_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The console is away, or the store or a part of it does not answer.
