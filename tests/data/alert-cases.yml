# For `promtool test rules`. The unit "good" and the source "calm" must raise nothing.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 5m
tests:
  - interval: 5m
    input_series:
      - { series: 'up{job="rtod"}', values: 0x320 }
      - { series: 'rtod_unit_alive{unit="stalled"}', values: 0x320 }
      - { series: 'rtod_unit_alive{unit="good"}', values: 1x320 }
      - { series: 'rtod_unit_in_charge{unit="stalled"}', values: 1x320 }
      - { series: 'rtod_unit_in_charge{unit="good"}', values: 1x320 }
      - { series: 'rtod_unit_in_charge{unit="good", instance="standby"}', values: 0x320 }
      - { series: 'rtod_unit_in_charge{unit="orphan"}', values: 0x320 }
      - { series: 'rtod_alarm{alarm="link_down", subject="plant"}', values: 1x320 }
      - { series: 'rtod_unit_closed_loop{unit="good"}', values: 1x320 }
      - { series: 'rtod_unit_closed_loop{unit="held"}', values: 1x320 }
      - { series: 'rtod_cycles_total{unit="good", reason="insignificant"}', values: 0+1x320 }
      - { series: 'rtod_cycles_total{unit="held", reason="not_steady"}', values: 0+1x320 }
      - { series: 'rtod_cycles_skipped_total{unit="slow"}', values: 0+1x320 }
      - { series: 'rtod_cycles_skipped_total{unit="good"}', values: 2x320 }
      - { series: 'rtod_source_overflows_total{source="busy"}', values: 0+1x320 }
      - { series: 'rtod_source_overflows_total{source="calm"}', values: 7x320 }
    promql_expr_test:
      - expr: count by (alertname, unit, source) (ALERTS{alertstate="firing"})
        eval_time: 25h
        exp_samples:
          - { labels: '{alertname="RtodDown"}', value: 1 }
          - { labels: '{alertname="RtodUnitStalled", unit="stalled"}', value: 1 }
          - { labels: '{alertname="RtodNobodyInCharge", unit="orphan"}', value: 1 }
          - { labels: '{alertname="RtodAlarm"}', value: 1 }
          - { labels: '{alertname="RtodHeldForADay", unit="held"}', value: 1 }
          - { labels: '{alertname="RtodCyclesOverrun", unit="slow"}', value: 1 }
          - { labels: '{alertname="RtodSamplesDropped", source="busy"}', value: 1 }
