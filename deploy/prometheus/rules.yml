# A worker may count an event before it is first scraped, where `increase` cannot see it. So the rules on
# counters also take any count of a process that is younger than their window.
groups:
  - name: rangerisk-operations
    rules:
      - alert: RangeriskDown
        expr: up{job=~"rangerisk.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The worker {{ $labels.instance }} does not answer"

      - alert: RangeriskMissing
        expr: absent(up{job=~"rangerisk.*"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus knows of no worker

      - alert: RangeriskServiceDown
        expr: rangerisk_service_up{service!="layout"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} is failing for {{ $labels.instance }}: its /readyz says why"

      - alert: RangeriskFeedUnreadable
        expr: min by (job) (rangerisk_service_up{service="layout"}) == 0
        labels: {severity: critical}
        annotations:
          summary: "Most of the feed cannot be read: `rangerisk inspect` shows why"

      - alert: RangeriskLag
        expr: sum by (job) (rangerisk_consumer_lag) > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} records are waiting in Kafka"

      - alert: RangeriskCloseOverdue
        expr: max by (job, calendar) (rangerisk_close_overdue_seconds) > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A session of {{ $labels.calendar }} is over but not closed"

      - alert: RangeriskRefitFailed
        expr: >
          sum by (job) (
            increase(rangerisk_fit_failures_total[1h]) > 0
            or (rangerisk_fit_failures_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
          )
        labels: {severity: warning}
        annotations:
          summary: "A fit has failed: `rangerisk status` names the symbol"

      - alert: RangeriskStaleVar
        expr: sum by (job, calendar) (rangerisk_outdated_records) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} {{ $labels.calendar }} symbols have no VaR for the coming session"

      - alert: RangeriskSymbolsInDoubt
        expr: sum by (job, status) (rangerisk_symbols{status=~"stale|partial|review"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} symbols are {{ $labels.status }}: `rangerisk status` gives the reasons"

      - alert: RangeriskRecordsLost
        expr: >
          sum by (job) (
            increase(rangerisk_gaps_total[1h]) > 0
            or (rangerisk_gaps_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
          )
        labels: {severity: critical}
        annotations:
          summary: Records were gone from Kafka before they were read

      - alert: RangeriskAlertsDropped
        expr: >
          sum by (job) (
            increase(rangerisk_webhook_dropped_total[1h]) > 0
            or (rangerisk_webhook_dropped_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
          )
        labels: {severity: critical}
        annotations:
          summary: "The webhook has refused alerts: `rangerisk alerts` lists them all"

  - name: rangerisk-risk
    rules:
      - alert: RangeriskAlert
        expr: >
          sum by (job, kind) (
            increase(rangerisk_alerts_total[10m]) > 0
            or (rangerisk_alerts_total > 0 and on (job, instance) time() - process_start_time_seconds < 600)
          )
        labels: {severity: warning}
        annotations:
          summary: "New {{ $labels.kind }} alerts: `rangerisk alerts` lists them"

      - alert: RangeriskVarExceeded
        expr: max by (job, symbol) (rangerisk_var_used) > 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.symbol }} has moved {{ $value | humanizePercentage }} of its VaR today"

      - alert: RangeriskBookOverLimit
        expr: max by (job, book) (rangerisk_book_utilization) > 1
        labels: {severity: critical}
        annotations:
          summary: "The VaR of {{ $labels.book }} is {{ $value | humanizePercentage }} of its limit"

      - alert: RangeriskBookNearLimit
        expr: max by (job, book) (rangerisk_book_limit_status{status="warning"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The VaR of {{ $labels.book }} is near its limit"

      - alert: RangeriskBookInDoubt
        expr: max by (job, book, status) (rangerisk_book_status{status!="ok"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The book {{ $labels.book }} is {{ $labels.status }}: `rangerisk portfolio` gives the reason"
