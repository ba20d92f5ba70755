# Prometheus alerting rules. The first group is for a plant that has no Alertmanager target in Forewarn itself:
# with both, each alarm would arrive twice.
#
# The replicas of serve, which share a namespace and a job, all report what is in the database, so it is taken with max.
# One that has lost the database repeats its last values. Each `unless` leaves it out, so long as another has newer ones.
groups:
  - name: forewarn-plant
    rules:
      - alert: ForewarnAlarm
        expr: |
          max by (subject, sensor, monitor, severity, episode) (
            forewarn_alarm_open{quiet="false", severity!="info"}
            unless on (instance) (forewarn_database_up == 0 and on (namespace, job) forewarn_database_up == 1)
          )
        annotations:
          summary: "{{ $labels.monitor }} on {{ $labels.subject }}"
      - alert: ForewarnMoreAlarmsThanShown
        expr: |
          sum(max by (namespace, job, monitor, severity) (
            forewarn_open_alarms
            unless on (instance) (forewarn_database_up == 0 and on (namespace, job) forewarn_database_up == 1)
          )) > count(max by (namespace, job, subject, sensor, monitor, episode) (
            forewarn_alarm_open
            unless on (instance) (forewarn_database_up == 0 and on (namespace, job) forewarn_database_up == 1)
          ))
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
      # No `for`: serve has already waited for blind_after.
      - alert: ForewarnBlind
        expr: max by (namespace, job) (forewarn_blind) == 1
        labels: { severity: critical }
        annotations:
          summary: Kafka or all the workers are gone or stuck, so no event is judged. See the console.
      # In these two, forewarn_series tells a serve from a worker.
      - alert: ForewarnNoLeader
        expr: max by (namespace, job) (forewarn_leader and on (instance) forewarn_series) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of serve is the leader, so no alarm is delivered.
      - alert: ForewarnDatabaseDown
        expr: count by (namespace, job) (forewarn_database_up == 0 and on (instance) forewarn_series)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} of serve's replicas cannot reach the database."
      - alert: ForewarnTwoInstallations
        expr: max by (namespace, job) (forewarn_other_serves) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A serve with another database runs on the same prefix, so alarms may be delivered twice.
      # By the workers' measure, or by serve's, which is there even if no worker is scraped.
      - alert: ForewarnFallingBehind
        expr: |
          (sum(forewarn_lag_events) > 10000 and sum(deriv(forewarn_lag_events[10m])) > 0)
          or (
            sum(max by (namespace, job, stream) (forewarn_unjudged_events)) > 10000
            and deriv(sum(max by (namespace, job, stream) (forewarn_unjudged_events))[10m:15s]) > 0
          )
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
        expr: |
          max by (target) (
            forewarn_outbox_age_seconds
            unless on (instance) (forewarn_database_up == 0 and on (namespace, job) forewarn_database_up == 1)
          ) > 900
        labels: { severity: critical }
        annotations:
          summary: "Alarms have not reached {{ $labels.target }} for 15 minutes."
