groups:
  - name: rtod
    rules:
      - alert: RtodDown
        expr: up{job="rtod"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "rtod at {{ $labels.instance }} does not answer." }

      - alert: RtodUnitStalled
        expr: rtod_unit_alive == 0 and rtod_unit_in_charge == 1
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.unit }} has stopped recording cycles." }

      - alert: RtodNobodyInCharge
        expr: max by (unit) (rtod_unit_in_charge) == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "Every instance stands by for {{ $labels.unit }}. Check the store." }

      - alert: RtodAlarm
        expr: rtod_alarm == 1
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.alarm }} on {{ $labels.subject }}. The page has its sentence." }

      - alert: RtodHeldForADay
        expr: >-
          max by (unit) (rtod_unit_closed_loop) == 1
          unless sum by (unit) (increase(rtod_cycles_total{reason=~"ok|insignificant"}[1d])) > 0
        for: 1d
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.unit }} is in closed loop, and no cycle has reached an optimum for a day." }

      - alert: RtodCyclesOverrun
        expr: increase(rtod_cycles_skipped_total[1h]) > 3
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.unit }} takes longer than its period. Lengthen that, or add workers." }

      - alert: RtodSamplesDropped
        expr: increase(rtod_source_overflows_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The server {{ $labels.source }} is dropping samples." }
