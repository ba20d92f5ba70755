# Prometheus alerting rules. The first group is for a plant that has no Alertmanager target in Forewarn itself:
# with both, each alarm would arrive twice.
groups:
  - name: forewarn-plant
    rules:
      - alert: ForewarnAlarm
        expr: max by (subject, sensor, monitor, severity, episode) (forewarn_alarm_open{quiet="false", severity!="info"})
        annotations:
          summary: "{{ $labels.monitor }} on {{ $labels.subject }}"
      - alert: ForewarnMoreAlarmsThanShown
        expr: sum(forewarn_open_alarms) > count(forewarn_alarm_open)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: More alarms are open than have metrics of their own. See the console.
  - name: forewarn-service
    rules:
      - alert: ForewarnDown
        expr: absent(forewarn_series)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No forewarn serve is being scraped, so no alarm reaches anyone.
      - alert: ForewarnFallingBehind
        expr: sum(forewarn_lag_events) > 10000 and sum(deriv(forewarn_lag_events[10m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Events arrive faster than they are judged. Start more workers.
      - alert: ForewarnCheckpointStalled
        expr: time() - forewarn_checkpoint_timestamp_seconds > 1800 and forewarn_partitions > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A worker has made nothing durable for half an hour.
      - alert: ForewarnEventsLost
        expr: increase(forewarn_lost_events_total[1h]) > 0 or (forewarn_lost_events_total > 0 unless forewarn_lost_events_total offset 1h)
        labels: { severity: critical }
        annotations:
          summary: Retention deleted events before they were read. Send them again.
      - alert: ForewarnDeadLetters
        expr: sum(increase(forewarn_events_total{outcome=~"malformed|refused|monitor_error"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Events are going to dead letters.
      - alert: ForewarnDeliveryStuck
        expr: max by (target) (forewarn_outbox_age_seconds) > 900
        labels: { severity: critical }
        annotations:
          summary: "Alarms have not reached {{ $labels.target }} for 15 minutes."
