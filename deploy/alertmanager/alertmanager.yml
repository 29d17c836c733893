# Alerts about the system. They show on port 9093, and reach nobody until a receiver below is given an address.
route:
  receiver: operators
  group_by: [alertname]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - {matchers: ['alertname="Heartbeat"'], receiver: heartbeat, repeat_interval: 1m}
    - {matchers: ['severity="critical"'], receiver: control-room, repeat_interval: 30m}

# A blind system is one alert, not one for each sensor.
inhibit_rules:
  - {source_matchers: ['alertname="Blind"'], target_matchers: ['alertname="SensorFaulty"']}

receivers:
  - name: control-room  # events may be going unseen
  - name: operators
  - name: heartbeat  # for another computer, which raises the alarm when these stop
