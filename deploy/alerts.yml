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
        expr: sherd_health == 2 and sherd_unavailable_blocks > 0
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
          summary: A disk needs attention, or the margin is short. `sherd status` says what to do.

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
          summary: The console is away, or cannot ask the store.
