# The tutorial's plant. Its dynamics are what you are about to find out, so read no further.
version: 1
name: heater
scan: 1s
controller:
  tag: TIC300
  start: 70
  unit: degC
  pid: {gain: 1.2, reset: 32s}
valve:
  tag: TV300
  start: 50
  gain: 0.8
  lag: [24s, 9s, 4s]
  delay: 6s
disturbances:
  FT301: {description: Feed flow, start: 40, gain: -1.1, lag: [33s, 14s], delay: 19s}
  TT302: {description: Bypass temperature, start: 30, gain: 0.5, lag: 3s}
  PT303: {description: Air pressure, start: 60, gain: 0}
