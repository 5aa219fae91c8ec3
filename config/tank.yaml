# The simulated tank:  ffgate plant tank  and then  ffgate run config/tank.yaml
version: 1
server:
  url: ${FFGATE_SERVER:-opc.tcp://127.0.0.1:4840}
  security: none
scan: 500ms
http: ${FFGATE_HTTP:-127.0.0.1:9464}
clock: nsu=urn:plant;s=Clock          # the simulator's time; a real plant has no such line
loops:
  LIC201:
    wiring: actuator
    tags:
      pv:         nsu=urn:plant;s=LIC201.PV
      setpoint:   nsu=urn:plant;s=LIC201.SP
      pid_output: nsu=urn:plant;s=LIC201.OP
      readback:   nsu=urn:plant;s=P201.OUT
      remote:     nsu=urn:plant;s=P201.REMOTE
      auto:       nsu=urn:plant;s=LIC201.AUTO
      output:     nsu=urn:plant;s=P201.REMOTE_IN
      # This PID has no external reset. Its limits follow the trim, so it may go below zero.
      pid_low:    nsu=urn:plant;s=LIC201.OP_LOW
      pid_high:   nsu=urn:plant;s=LIC201.OP_HIGH
      heartbeat:  nsu=urn:plant;s=LIC201.BEAT
    limits: {low: 0, high: 5}         # kg/s
    feedforward:
      outflow:
        input: nsu=urn:plant;s=FT200.PV
        enable: nsu=urn:plant;s=LIC201.FF_ENABLE
        gain: 1
      setpoint:
        kind: rate
        input: nsu=urn:plant;s=LIC201.SP
        enable: nsu=urn:plant;s=LIC201.FF_ENABLE
        gain: 100                     # kg in a metre of level
        filter: 5s
