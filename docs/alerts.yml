# Example Prometheus rules. Gauges are the same on every Dredge process, hence max().
groups:
  - name: dredge
    rules:
      - alert: DredgeAbsent
        expr: absent(dredge_compaction_lag_seconds)
        for: 10m
        annotations:
          summary: No Dredge process answers, or none reaches PostgreSQL. Run "dredge doctor".
      - alert: DredgeCompactionOverdue
        expr: max(dredge_compaction_lag_seconds) > 24 * 3600
        for: 30m
        annotations:
          summary: A commit has waited over 24 hours for a compaction. Run "dredge status".
      - alert: DredgeHudiNotCompactedForADay
        expr: max(dredge_hudi_compaction_lag_seconds) > 24 * 3600 or max(dredge_hudi_look_age_seconds) > 24 * 3600
        for: 30m
        annotations:
          summary: A Hudi table was not compacted for a day, or not even inspected. "dredge status" shows why.
      - alert: DredgeHudiTableParked
        expr: max(dredge_hudi_tables{state="parked"}) > 0
        for: 30m
        annotations:
          summary: A Hudi table cannot be maintained. "dredge status" shows why.
      - alert: DredgePartitionParked
        expr: max(dredge_parked_partitions) > 0
        for: 30m
        annotations:
          summary: A partition cannot be compacted. "dredge status" shows why.
      - alert: DredgePoolWithoutWorker
        expr: max by (pool) (dredge_pool_unserved) == 1
        for: 10m
        annotations:
          summary: Merges wait for a worker of the pool {{ $labels.pool }}.
      - alert: DredgeDeletionsStuck
        expr: min_over_time(max(dredge_queued_deletion_bytes)[2h:1m]) > 0
        annotations:
          summary: The deletion queue has not been empty for two hours. "dredge status" shows any failure.
      - alert: DredgeOnACopy
        expr: max(dredge_database_is_copy) == 1
        annotations:
          summary: The database is a copy or a restore, so nothing is compacted or deleted. Read "dredge adopt --dry-run".
      - alert: DredgeCleanupProblem
        expr: max(dredge_cleanup_problems) > 0
        for: 10m
        annotations:
          summary: Old versions are being kept, perhaps because a newer file is damaged. "dredge status" shows why.
      - alert: DredgeFailing
        expr: sum(increase(dredge_failures_total[15m])) > 20
        annotations:
          summary: Activities keep failing. The workers' logs say why.
