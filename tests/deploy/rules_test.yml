# For `promtool test rules`. Each rule is shown silent, and then firing.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: a worker that stops answering, after a blip that does not count
    interval: 1m
    input_series:
      - {series: 'up{job="rangerisk", instance="a"}', values: 1 0 1 1 0 0 0}
      - {series: 'up{job="other", instance="b"}', values: 0x6}
    alert_rule_test:
      - {alertname: RangeriskDown, eval_time: 2m}
      - {alertname: RangeriskMissing, eval_time: 5m}
      - alertname: RangeriskDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: rangerisk, instance: a}
            exp_annotations: {summary: The worker a does not answer}

  - name: a feed that turns unreadable
    interval: 1m
    input_series:
      - {series: 'rangerisk_service_up{job="r", instance="a", service="layout"}', values: 1 1 0x5}
    alert_rule_test:
      - {alertname: RangeriskFeedUnreadable, eval_time: 1m}
      - {alertname: RangeriskServiceDown, eval_time: 6m}
      - alertname: RangeriskFeedUnreadable
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: r}
            exp_annotations: {summary: "Most of the feed cannot be read: `rangerisk inspect` shows why"}

  - name: no worker at all
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="b"}', values: 1x3}
    alert_rule_test:
      - alertname: RangeriskMissing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Prometheus knows of no worker}

  - name: states that are allowed to last for a while
    interval: 1m
    input_series:
      - {series: 'rangerisk_service_up{job="r", instance="a", service="kafka"}', values: 0x20}
      - {series: 'rangerisk_service_up{job="r", instance="a", service="redis"}', values: 1x20}
      - {series: 'rangerisk_consumer_lag{job="r", instance="a", partition="t:0"}', values: 6000x20}
      - {series: 'rangerisk_consumer_lag{job="r", instance="b", partition="t:1"}', values: 6000x20}
      - {series: 'rangerisk_consumer_lag{job="s", instance="c", partition="t:0"}', values: 6000x20}
      - {series: 'rangerisk_close_overdue_seconds{job="r", calendar="XNYS"}', values: 0+60x20}
      - {series: 'rangerisk_close_overdue_seconds{job="r", calendar="FX"}', values: 0x20}
      - {series: 'rangerisk_outdated_records{job="r", calendar="XNYS"}', values: 3x20}
      - {series: 'rangerisk_outdated_records{job="r", calendar="FX"}', values: 3x4 0x15}
      - {series: 'rangerisk_symbols{job="r", status="partial"}', values: 2x20}
      - {series: 'rangerisk_symbols{job="r", status="review"}', values: 0x20}
      - {series: 'rangerisk_symbols{job="r", status="ok"}', values: 9x20}
    alert_rule_test:
      - {alertname: RangeriskServiceDown, eval_time: 1m}
      - {alertname: RangeriskLag, eval_time: 4m}
      - {alertname: RangeriskCloseOverdue, eval_time: 5m}
      - {alertname: RangeriskStaleVar, eval_time: 14m}
      - {alertname: RangeriskSymbolsInDoubt, eval_time: 4m}
      - alertname: RangeriskServiceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: r, instance: a, service: kafka}
            exp_annotations: {summary: "kafka is failing for a: its /readyz says why"}
      - alertname: RangeriskLag
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: r}
            exp_annotations: {summary: 12000 records are waiting in Kafka}
      - alertname: RangeriskCloseOverdue
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: r, calendar: XNYS}
            exp_annotations: {summary: A session of XNYS is over but not closed}
      - alertname: RangeriskStaleVar
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: r, calendar: XNYS}
            exp_annotations: {summary: 3 XNYS symbols have no VaR for the coming session}
      - alertname: RangeriskSymbolsInDoubt
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: r, status: partial}
            exp_annotations: {summary: "2 symbols are partial: `rangerisk status` gives the reasons"}

  - name: counters that rise at 70 minutes, and that a restart at 150 minutes leaves at the same value
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="r", instance="a"}', values: 0x149 8990x20}
      - {series: 'rangerisk_fit_failures_total{job="r", instance="a"}', values: 0x69 1x100}
      - {series: 'rangerisk_gaps_total{job="r", instance="a"}', values: 0x69 1x100}
      - {series: 'rangerisk_alerts_total{job="r", instance="a", kind="var_breach"}', values: 0x69 1x100}
      - {series: 'rangerisk_alerts_total{job="r", instance="a", kind="vol_spike"}', values: 0x170}
    alert_rule_test:
      - {alertname: RangeriskRefitFailed, eval_time: 5m}
      - {alertname: RangeriskRefitFailed, eval_time: 140m}
      - {alertname: RangeriskRecordsLost, eval_time: 5m}
      - {alertname: RangeriskRecordsLost, eval_time: 140m}
      - {alertname: RangeriskAlert, eval_time: 5m}
      - {alertname: RangeriskAlert, eval_time: 85m}
      - alertname: RangeriskRefitFailed
        eval_time: 71m
        exp_alerts: &failed
          - exp_labels: {severity: warning, job: r}
            exp_annotations: {summary: "A fit has failed: `rangerisk status` names the symbol"}
      - alertname: RangeriskRecordsLost
        eval_time: 71m
        exp_alerts: &lost
          - exp_labels: {severity: critical, job: r}
            exp_annotations: {summary: Records were gone from Kafka before they were read}
      - alertname: RangeriskAlert
        eval_time: 71m
        exp_alerts: &raised
          - exp_labels: {severity: warning, job: r, kind: var_breach}
            exp_annotations: {summary: "New var_breach alerts: `rangerisk alerts` lists them"}
      - {alertname: RangeriskRefitFailed, eval_time: 151m, exp_alerts: *failed}
      - {alertname: RangeriskRecordsLost, eval_time: 151m, exp_alerts: *lost}
      - {alertname: RangeriskAlert, eval_time: 151m, exp_alerts: *raised}

  - name: risk past its limits, with a book that two workers show
    interval: 1m
    input_series:
      - {series: 'rangerisk_var_used{job="r", instance="a", symbol="IBM"}', values: 1 1.2}
      - {series: 'rangerisk_book_utilization{job="r", instance="a", book="desk"}', values: 0.9 1.5}
      - {series: 'rangerisk_book_utilization{job="r", instance="b", book="desk"}', values: 0.9 1.5}
    alert_rule_test:
      - {alertname: RangeriskVarExceeded, eval_time: 0m}
      - {alertname: RangeriskBookOverLimit, eval_time: 0m}
      - alertname: RangeriskVarExceeded
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, job: r, symbol: IBM}
            exp_annotations: {summary: IBM has moved 120% of its VaR today}
      - alertname: RangeriskBookOverLimit
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: r, book: desk}
            exp_annotations: {summary: The VaR of desk is 150% of its limit}

  - name: a book that nears its limit and lacks a position
    interval: 1m
    input_series:
      - {series: 'rangerisk_book_limit_status{job="r", book="desk", status="warning"}', values: 1x6}
      - {series: 'rangerisk_book_limit_status{job="r", book="calm", status="warning"}', values: 0x6}
      - {series: 'rangerisk_book_limit_status{job="r", book="calm", status="within"}', values: 1x6}
      - {series: 'rangerisk_book_status{job="r", book="desk", status="incomplete"}', values: 1x6}
      - {series: 'rangerisk_book_status{job="r", book="desk", status="stale"}', values: 0x6}
      - {series: 'rangerisk_book_status{job="r", book="calm", status="ok"}', values: 1x6}
    alert_rule_test:
      - {alertname: RangeriskBookNearLimit, eval_time: 4m}
      - {alertname: RangeriskBookInDoubt, eval_time: 4m}
      - alertname: RangeriskBookNearLimit
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: r, book: desk}
            exp_annotations: {summary: The VaR of desk is near its limit}
      - alertname: RangeriskBookInDoubt
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: r, book: desk, status: incomplete}
            exp_annotations: {summary: "The book desk is incomplete: `rangerisk portfolio` gives the reason"}

  - name: a webhook that refuses every alert
    interval: 1m
    input_series:
      - {series: 'rangerisk_webhook_dropped_total{job="r", instance="a"}', values: 0 0 1x5}
      - {series: 'rangerisk_service_up{job="r", instance="a", service="webhook"}', values: 1 1 0x5}
    alert_rule_test:
      - {alertname: RangeriskAlertsDropped, eval_time: 1m}
      - alertname: RangeriskAlertsDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: r}
            exp_annotations: {summary: "The webhook has refused alerts: `rangerisk alerts` lists them all"}
      - alertname: RangeriskServiceDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: r, instance: a, service: webhook}
            exp_annotations: {summary: "webhook is failing for a: its /readyz says why"}
