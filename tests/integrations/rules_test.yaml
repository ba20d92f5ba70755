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
  - name: two healthy replicas fire nothing, though the lead changes and their lags would add up to too much
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_leader{job="serve",instance="a"}', values: 1x20 0x39 }
      - { series: 'forewarn_leader{job="serve",instance="b"}', values: 0x21 1x38 }
      - { series: 'forewarn_database_up{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_database_up{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_blind{job="serve",instance="a"}', values: 0x60 }
      - { series: 'forewarn_blind{job="serve",instance="b"}', values: 0x60 }
      - { series: 'forewarn_other_serves{job="serve",instance="a"}', values: 0x60 }
      - { series: 'forewarn_other_serves{job="serve",instance="b"}', values: 0x60 }
      - { series: 'forewarn_unjudged_events{job="serve",instance="a",stream="readings"}', values: 6000+50x60 }
      - { series: 'forewarn_unjudged_events{job="serve",instance="b",stream="readings"}', values: 6000+50x60 }
      - { series: 'forewarn_open_alarms{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_open_alarms{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_alarm_open{job="serve",instance="a",subject="P",severity="warning",episode="e",quiet="true"}', values: 1x60 }
      - { series: 'forewarn_alarm_open{job="serve",instance="b",subject="P",severity="warning",episode="e",quiet="true"}', values: 1x60 }
      - { series: 'forewarn_outbox_age_seconds{job="serve",instance="a",target="t"}', values: 600x60 }
      - { series: 'forewarn_outbox_age_seconds{job="serve",instance="b",target="t"}', values: 600x60 }
      - { series: 'forewarn_leader{job="worker",instance="w"}', values: 0x60 }
      - { series: 'forewarn_database_up{job="worker",instance="w"}', values: 0x60 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 21m }
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 22m }
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 59m }
  - name: all the workers vanish, and serve says so once
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_lag_events{job="worker",instance="w1",stream="readings"}', values: 0x10 stale }
      - { series: 'forewarn_partitions{job="worker",instance="w1"}', values: 3x10 stale }
      - { series: 'forewarn_checkpoint_timestamp_seconds{job="worker",instance="w1"}', values: 0+60x10 stale }
      - { series: 'forewarn_lag_events{job="worker",instance="w2",stream="readings"}', values: 0x10 stale }
      - { series: 'forewarn_partitions{job="worker",instance="w2"}', values: 3x10 stale }
      - { series: 'forewarn_checkpoint_timestamp_seconds{job="worker",instance="w2"}', values: 0+60x10 stale }
      - { series: 'forewarn_blind{job="serve",instance="a"}', values: 0x11 1x48 }
      - { series: 'forewarn_blind{job="serve",instance="b"}', values: 0x11 1x48 }
      - { series: 'forewarn_unjudged_events{job="serve",instance="a",stream="readings"}', values: 0x10 6000+6000x49 }
      - { series: 'forewarn_unjudged_events{job="serve",instance="b",stream="readings"}', values: 0x10 6000+6000x49 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 11m }
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="ForewarnBlind",severity="critical"}', value: 1 }
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="ForewarnBlind",severity="critical"}', value: 1 }
          - { labels: '{alertname="ForewarnFallingBehind",severity="warning"}', value: 1 }
  - name: both measures of a growing lag make one alert, and a lag that shrinks makes none
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_lag_events{job="worker",instance="w",stream="readings"}', values: 20000+1000x20 39500-500x39 }
      - { series: 'forewarn_unjudged_events{job="serve",instance="a",stream="readings"}', values: 20000+1000x20 39500-500x39 }
      - { series: 'forewarn_unjudged_events{job="serve",instance="b",stream="readings"}', values: 20000+1000x20 39500-500x39 }
    promql_expr_test:
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="ForewarnFallingBehind",severity="warning"}', value: 1 }
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 50m }
  - name: the leader dies and the other does not take over
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x10 stale }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_leader{job="serve",instance="a"}', values: 1x10 stale }
      - { series: 'forewarn_leader{job="serve",instance="b"}', values: 0x60 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 12m }
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 13m
        exp_samples:
          - { labels: '{alertname="ForewarnNoLeader",severity="critical"}', value: 1 }
  - name: a replica that has lost the database does not hold up what has since ended
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_database_up{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_database_up{job="serve",instance="b"}', values: 1x20 0x39 }
      - { series: 'forewarn_alarm_open{job="serve",instance="a",subject="P",severity="warning",episode="e",quiet="false"}', values: 1x25 stale }
      - { series: 'forewarn_alarm_open{job="serve",instance="b",subject="P",severity="warning",episode="e",quiet="false"}', values: 1x60 }
      - { series: 'forewarn_open_alarms{job="serve",instance="a"}', values: 1x25 0x34 }
      - { series: 'forewarn_open_alarms{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_outbox_age_seconds{job="serve",instance="a",target="t"}', values: 1000x25 0x34 }
      - { series: 'forewarn_outbox_age_seconds{job="serve",instance="b",target="t"}', values: 1000x60 }
    promql_expr_test:
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 22m
        exp_samples:
          - { labels: '{alertname="ForewarnAlarm",severity="warning"}', value: 1 }
          - { labels: '{alertname="ForewarnDeliveryStuck",severity="critical"}', value: 1 }
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="ForewarnDatabaseDown",severity="critical"}', value: 1 }
  - name: an alarm does not resolve because every replica has lost the database
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_database_up{job="serve",instance="a"}', values: 1x10 0x49 }
      - { series: 'forewarn_database_up{job="serve",instance="b"}', values: 1x10 0x49 }
      - { series: 'forewarn_alarm_open{job="serve",instance="a",subject="P",severity="warning",episode="e",quiet="false"}', values: 1x60 }
      - { series: 'forewarn_alarm_open{job="serve",instance="b",subject="P",severity="warning",episode="e",quiet="false"}', values: 1x60 }
    promql_expr_test:
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="ForewarnAlarm",severity="warning"}', value: 1 }
          - { labels: '{alertname="ForewarnDatabaseDown",severity="critical"}', value: 1 }
    alert_rule_test:
      - alertname: ForewarnDatabaseDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: serve, severity: critical }
            exp_annotations: { summary: 2 of serve's replicas cannot reach the database. }
  - name: alarms beyond the cap are counted once, and not from a replica's last values
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_database_up{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_database_up{job="serve",instance="b"}', values: 1x20 0x39 }
      - { series: 'forewarn_open_alarms{job="serve",instance="a"}', values: 2x25 1x34 }
      - { series: 'forewarn_open_alarms{job="serve",instance="b"}', values: 2x60 }
      - { series: 'forewarn_alarm_open{job="serve",instance="a",subject="P",severity="warning",episode="e",quiet="true"}', values: 1x60 }
      - { series: 'forewarn_alarm_open{job="serve",instance="b",subject="P",severity="warning",episode="e",quiet="true"}', values: 1x60 }
    promql_expr_test:
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="ForewarnMoreAlarmsThanShown",severity="warning"}', value: 1 }
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="ForewarnDatabaseDown",severity="critical"}', value: 1 }
  - name: another installation on the prefix is reported once, if it stays
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_series{job="serve",instance="b"}', values: 1x60 }
      - { series: 'forewarn_other_serves{job="serve",instance="a"}', values: 0x10 1x49 }
      - { series: 'forewarn_other_serves{job="serve",instance="b"}', values: 0x10 1x49 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 15m }
      - expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="ForewarnTwoInstallations",severity="warning"}', value: 1 }
  - name: an old episode on one replica hides no excess, and nothing resolves when the other loses the database too
    interval: 1m
    input_series:
      - { series: 'forewarn_series{job="serve",instance="a"}', values: 1x60 }
      - { series: 'forewarn_database_up{job="serve",instance="a"}', values: 1x20 0x39 }
      - { series: 'forewarn_database_up{job="serve",instance="b"}', values: 0x60 }
      - { series: 'forewarn_open_alarms{job="serve",instance="a"}', values: 2x60 }
      - { series: 'forewarn_alarm_open{job="serve",instance="a",episode="new",quiet="true"}', values: 1x60 }
      - { series: 'forewarn_alarm_open{job="serve",instance="b",episode="old",quiet="true"}', values: 1x15 stale }
      - { series: 'forewarn_outbox_age_seconds{job="serve",instance="a",target="t"}', values: 1000x60 }
    promql_expr_test:
      - { expr: 'count(ALERTS{alertname="ForewarnMoreAlarmsThanShown",alertstate="firing"})', eval_time: 12m, exp_samples: [{ labels: "{}", value: 1 }] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="ForewarnDatabaseDown"}', value: 1 }
          - { labels: '{alertname="ForewarnMoreAlarmsThanShown"}', value: 1 }
          - { labels: '{alertname="ForewarnDeliveryStuck"}', value: 1 }
