# A process for the simulator, not a gateway config:  ffgate plant config/process.yaml
# This is the example of Rhinehart, "Using feedforward control to deal with disturbances" (2023).
version: 1
name: example
scan: 6s                    # the gateway scan that suits it
controller:
  tag: XIC1
  start: 50
  range: [0, 100]
  pid: {gain: 0.2917, reset: 7min}
valve:
  tag: XV1
  start: 50
  gain: 3
  lag: 7min                 # or several: [7min, 30s]
  delay: 4min
disturbances:
  XT1:
    start: 20
    gain: 3
    lag: 10min
    delay: 7min
