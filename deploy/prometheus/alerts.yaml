# Each job is one site.
groups:
  - name: beammap
    rules:
      - alert: BeammapDown
        # A dead replica has no series of its own. The last term is for a site that was never up, or not for a day.
        expr: |
          (count by (job) (last_over_time(beammap_redis_up[1d])) unless count by (job) (beammap_redis_up))
            or absent_over_time(beammap_redis_up[1d])
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: No replica answers. A pod's log says why; one that waits for Redis serves no metrics.

      - alert: BeammapNoReports
        expr: sum by (job) (increase(beammap_reports_accepted_total[5m])) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No report has been accepted for ten minutes. The live map says what to check.

      - alert: BeammapRefusals
        # A duplicate is a resend that did no harm.
        expr: |
          sum by (job, reason) (rate(beammap_reports_refused_total{reason!="duplicate"}[5m]))
            > on (job) group_left 0.05 * sum by (job) (rate(beammap_reports_accepted_total[5m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over one report in twenty is refused as {{ $labels.reason }}.

      - alert: BeammapSlow
        expr: histogram_quantile(0.99, sum by (job, le) (rate(beammap_ingest_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One acknowledgement in a hundred takes over 100 ms. Add replicas or cores.

      - alert: BeammapCellDrifts
        expr: max by (job, cell) (beammap_cell_drift_score >= 1 or beammap_cell_relearning == 1)
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Cell {{ $labels.cell }} no longer matches the map. Was it turned, tilted or switched off?

      - alert: BeammapCudaUnused
        expr: max by (job, instance) (beammap_model_info{device_wanted="cuda", provider!="CUDAExecutionProvider"})
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: This replica was given a GPU but runs on the CPU. Its log says why.

      - alert: BeammapRedisDown
        expr: min by (job) (beammap_redis_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Redis does not answer, so reports are refused.

      - alert: BeammapRedisFull
        expr: |
          max by (job) (beammap_redis_memory_share) > 0.85
            or max by (job) (delta(beammap_redis_evicted_keys[10m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Redis is nearly full, or deletes keys to make room. From 90% of its maxmemory, new UEs are refused.

      - alert: BeammapModelRefused
        expr: max by (job) (beammap_model_refused) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The model folder holds a model that was refused, and an earlier one serves. The log says why.

      - alert: BeammapMixedModels
        expr: count by (job) (count by (job, version) (beammap_model_info)) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The replicas serve different models. Do they share one model folder?

      - alert: BeammapTrainingFailed
        # From kube-state-metrics. Kubernetes keeps a failed job after later ones have passed, so this lasts a week.
        expr: |
          max by (namespace, job_name) (kube_job_failed{condition="true", job_name=~".+-training-[0-9]+"}) == 1
            and on (namespace, job_name) time() - kube_job_status_start_time < 7 * 86400
        labels: { severity: warning }
        annotations:
          summary: The training job {{ $labels.job_name }} failed, so the model is not renewed. Its pod's log says why.

      - alert: BeammapAdviceWorseThanHolding
        # Both are judged on the same choices. A thousand keep chance from deciding.
        expr: |
          sum by (job) (increase(beammap_advice_capacity_total{method="holding"}[30m]))
            > sum by (job) (increase(beammap_advice_capacity_total{method="advice"}[30m]))
            and sum by (job) (increase(beammap_advice_judged_total[30m])) > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Holding each UE's last best beam would do better than the advice. Has the network changed? Train again.

      - alert: BeammapNodeNotSubscribed
        expr: |
          max by (job) (beammap_ric_nodes{state="connected"})
            > max by (job) (sum without (state) (beammap_ric_nodes{state=~"subscribed|unsupported"}))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A connected E2 node has no subscription. The log has submgr's reason.

      - alert: BeammapNodeSilent
        expr: max by (job, node) (beammap_ric_node_state{state="silent"})
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: E2 node {{ $labels.node }} accepted the subscription, but sends nothing. Has it a UE?
