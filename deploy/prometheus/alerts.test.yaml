# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: A healthy site raises nothing
    interval: 1m
    input_series:
      - { series: 'beammap_reports_accepted_total{job="a", instance="busy"}', values: 0+1000x30 }
      - { series: 'beammap_reports_accepted_total{job="a", instance="idle"}', values: 0x30 }
      - { series: 'beammap_reports_refused_total{job="a", reason="duplicate"}', values: 0+500x30 }
      - { series: 'beammap_reports_refused_total{job="a", reason="late"}', values: 0+40x30 }
      - { series: 'beammap_ingest_seconds_bucket{job="a", le="0.1"}', values: 0+995x30 }
      - { series: 'beammap_ingest_seconds_bucket{job="a", le="0.25"}', values: 0+1000x30 }
      - { series: 'beammap_ingest_seconds_bucket{job="a", le="+Inf"}', values: 0+1000x30 }
      - { series: 'beammap_cell_drift_score{job="a", cell="105"}', values: 0.9x30 }
      - { series: 'beammap_cell_relearning{job="a", cell="105"}', values: 0x30 }
      - { series: 'beammap_model_info{job="a", device_wanted="auto", provider="CPUExecutionProvider"}', values: 1x30 }
      - { series: 'beammap_model_info{job="a", device_wanted="cuda", provider="CUDAExecutionProvider"}', values: 1x30 }
      - { series: 'beammap_redis_up{job="a"}', values: 1x30 }
      - { series: 'beammap_redis_up{job="a", instance="scaled-down"}', values: 1x5 stale }
      - { series: 'beammap_redis_memory_share{job="a"}', values: 0.8x30 }
      - { series: 'beammap_redis_evicted_keys{job="a"}', values: 7x30 }
      - { series: 'beammap_model_refused{job="a"}', values: 0x20 1x2 0x10 }
      - { series: 'kube_job_failed{condition="true", job_name="a-training-29"}', values: 1x30 }
      - { series: 'kube_job_status_start_time{job_name="a-training-29"}', values: -700000x30 }
      - { series: 'beammap_ric_nodes{job="a", state="connected"}', values: 2x30 }
      - { series: 'beammap_ric_nodes{job="a", state="subscribed"}', values: 2x30 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 25m, exp_samples: [] }

  - name: Each fault raises its alert
    interval: 1m
    input_series:
      - { series: 'beammap_reports_accepted_total{job="silent"}', values: 0+1000x5 5000x25 }
      - { series: 'beammap_reports_accepted_total{job="a"}', values: 0+1000x30 }
      - { series: 'beammap_reports_refused_total{job="a", reason="overload"}', values: 0+60x30 }
      - { series: 'beammap_ingest_seconds_bucket{job="a", le="0.1"}', values: 0+980x30 }
      - { series: 'beammap_ingest_seconds_bucket{job="a", le="0.25"}', values: 0+1000x30 }
      - { series: 'beammap_ingest_seconds_bucket{job="a", le="+Inf"}', values: 0+1000x30 }
      - { series: 'beammap_cell_drift_score{job="a", cell="101"}', values: 1.4x30 }
      - { series: 'beammap_cell_drift_score{job="a", cell="105"}', values: 0.2x30 }
      - { series: 'beammap_cell_relearning{job="a", cell="105"}', values: 1x30 }
      - { series: 'beammap_model_info{job="a", device_wanted="cuda", provider="CPUExecutionProvider"}', values: 1x30 }
      - { series: 'beammap_redis_up{job="a"}', values: 0x30 }
      - { series: 'beammap_redis_up{job="dead"}', values: 1x5 stale }
      - { series: 'beammap_redis_memory_share{job="a"}', values: 0.9x30 }
      - { series: 'beammap_redis_evicted_keys{job="evicting"}', values: 0+7x30 }
      - { series: 'beammap_model_refused{job="a"}', values: 1x30 }
      - { series: 'beammap_model_info{job="mixed", instance="1", version="old"}', values: 1x30 }
      - { series: 'beammap_model_info{job="mixed", instance="2", version="new"}', values: 1x30 }
      - { series: 'kube_job_failed{condition="true", job_name="a-training-29"}', values: 1x30 }
      - { series: 'kube_job_status_start_time{job_name="a-training-29"}', values: 60x30 }
      - { series: 'beammap_ric_nodes{job="a", state="connected"}', values: 2x30 }
      - { series: 'beammap_ric_nodes{job="a", state="subscribed"}', values: 1x30 }
      - { series: 'beammap_ric_node_state{job="a", node="gnb", state="silent"}', values: 1x30 }
      - { series: 'beammap_ric_nodes{job="with-a-du", state="connected"}', values: 2x30 }
      - { series: 'beammap_ric_nodes{job="with-a-du", state="subscribed"}', values: 1x30 }
      - { series: 'beammap_ric_nodes{job="with-a-du", state="unsupported"}', values: 1x30 }
    promql_expr_test:
      - expr: count by (alertname, job, cell, reason) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="BeammapNoReports", job="silent"}', value: 1 }
          - { labels: '{alertname="BeammapRefusals", job="a", reason="overload"}', value: 1 }
          - { labels: '{alertname="BeammapSlow", job="a"}', value: 1 }
          - { labels: '{alertname="BeammapCellDrifts", job="a", cell="101"}', value: 1 }
          - { labels: '{alertname="BeammapCellDrifts", job="a", cell="105"}', value: 1 }
          - { labels: '{alertname="BeammapCudaUnused", job="a"}', value: 1 }
          - { labels: '{alertname="BeammapRedisDown", job="a"}', value: 1 }
          - { labels: '{alertname="BeammapNodeNotSubscribed", job="a"}', value: 1 }
          - { labels: '{alertname="BeammapNodeSilent", job="a"}', value: 1 }
          - { labels: '{alertname="BeammapDown", job="dead"}', value: 1 }
          - { labels: '{alertname="BeammapRedisFull", job="a"}', value: 1 }
          - { labels: '{alertname="BeammapRedisFull", job="evicting"}', value: 1 }
          - { labels: '{alertname="BeammapModelRefused", job="a"}', value: 1 }
          - { labels: '{alertname="BeammapMixedModels", job="mixed"}', value: 1 }
          - { labels: '{alertname="BeammapTrainingFailed"}', value: 1 }

  - name: A service that never came up is down
    interval: 1m
    input_series:
      - { series: 'up{job="a"}', values: 0x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="BeammapDown"}', value: 1 }

  - name: advice is worse than holding on one busy site only
    interval: 1m
    input_series:
      - { series: 'beammap_advice_judged_total{job="worse"}', values: 0+100x60 }
      - { series: 'beammap_advice_capacity_total{job="worse", method="advice"}', values: 0+85x60 }
      - { series: 'beammap_advice_capacity_total{job="worse", method="holding"}', values: 0+90x60 }
      - { series: 'beammap_advice_judged_total{job="better"}', values: 0+100x60 }
      - { series: 'beammap_advice_capacity_total{job="better", method="advice"}', values: 0+93x60 }
      - { series: 'beammap_advice_capacity_total{job="better", method="holding"}', values: 0+90x60 }
      - { series: 'beammap_advice_judged_total{job="quiet"}', values: 0+10x60 }
      - { series: 'beammap_advice_capacity_total{job="quiet", method="advice"}', values: 0+8x60 }
      - { series: 'beammap_advice_capacity_total{job="quiet", method="holding"}', values: 0+9x60 }
    alert_rule_test:
      - eval_time: 50m
        alertname: BeammapAdviceWorseThanHolding
        exp_alerts:
          - exp_labels: { job: worse, severity: warning }
            exp_annotations:
              summary: Holding each UE's last best beam would do better than the advice. Has the network changed? Train again.
