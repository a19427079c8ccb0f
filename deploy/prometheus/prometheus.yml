global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

# One job for each store, with all of its workers. The rules and the dashboard take any job whose name
# starts with rangerisk. If the workers have an http_token, give the job
# `authorization: {credentials_file: FILE}`.
scrape_configs:
  - job_name: rangerisk
    static_configs:
      - targets: ["engine:9470"]

  - job_name: rangerisk-postgres # has no targets unless the compose profile is up
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9470
