rule_files: [../../helm/forewarn/files/rules.yaml]
tests:
  - name: an alarm fires until it is acknowledged
    interval: 1m
    input_series:
      - { series: 'forewarn_alarm_open{subject="P",monitor="drift",severity="warning",episode="e",quiet="false"}', values: 1x5 stale }
      - { series: 'forewarn_alarm_open{subject="P",monitor="drift",severity="warning",episode="e",quiet="true"}', values: _x6 1x30 }
      - { series: 'forewarn_open_alarms{monitor="drift"}', values: 1x10 9x30 }
    alert_rule_test:
      - alertname: ForewarnAlarm
        eval_time: 2m
        exp_alerts:
          - exp_labels: { subject: P, monitor: drift, severity: warning, episode: e }
            exp_annotations: { summary: drift on P }
      - { alertname: ForewarnAlarm, eval_time: 8m }
      - { alertname: ForewarnMoreAlarmsThanShown, eval_time: 15m }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ForewarnMoreAlarmsThanShown", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{ labels: "{}", value: 1 }]
  - name: a healthy service is quiet, and each fault fires its own rule
    interval: 1m
    input_series:
      - { series: forewarn_series, values: 1x60 stale }
      - { series: forewarn_lag_events, values: 20000x60 20000+1000x60 }
      - { series: forewarn_partitions, values: 4x120 }
      - { series: forewarn_checkpoint_timestamp_seconds, values: 0+60x60 3600x60 }
      - { series: forewarn_lost_events_total, values: 0x100 5x20 }
      - { series: 'forewarn_events_total{outcome="refused"}', values: 0x100 1+1x20 }
      - { series: 'forewarn_outbox_age_seconds{target="t"}', values: 0x60 0+60x60 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 59m }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 110m
        exp_samples:
          - { labels: '{alertname="ForewarnDown"}', value: 1 }
          - { labels: '{alertname="ForewarnFallingBehind"}', value: 1 }
          - { labels: '{alertname="ForewarnCheckpointStalled"}', value: 1 }
          - { labels: '{alertname="ForewarnEventsLost"}', value: 1 }
          - { labels: '{alertname="ForewarnDeadLetters"}', value: 1 }
          - { labels: '{alertname="ForewarnDeliveryStuck"}', value: 1 }
