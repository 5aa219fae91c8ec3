# The simulated reactor:  ffgate plant reactor  and then  ffgate run config/reactor.yaml
version: 1
server:
  url: ${FFGATE_SERVER:-opc.tcp://127.0.0.1:4840}
  security: none
scan: 500ms
http: ${FFGATE_HTTP:-127.0.0.1:9464}
clock: nsu=urn:plant;s=Clock          # the simulator's time; a real plant has no such line
loops:
  TIC101:
    wiring: actuator
    tags:
      pv:             nsu=urn:plant;s=TIC101.PV
      setpoint:       nsu=urn:plant;s=TIC101.SP
      pid_output:     nsu=urn:plant;s=TIC101.OP
      readback:       nsu=urn:plant;s=TV101.OUT
      remote:         {node: nsu=urn:plant;s=TV101.MODE, equals: 2}
      auto:           nsu=urn:plant;s=TIC101.AUTO
      output:         nsu=urn:plant;s=TV101.REMOTE_IN
      reset_feedback: nsu=urn:plant;s=TIC101.ERF
      heartbeat:      nsu=urn:plant;s=TIC101.BEAT
    limits: {low: 0, high: 100}
    feedforward:
      # Steam acts with gain 1, lag 21.3 s and delay 14.7 s; the inlet with 1, 25 s and 35 s.
      inlet_temperature:
        input: nsu=urn:plant;s=TT100.PV
        enable: nsu=urn:plant;s=TIC101.FF_ENABLE
        range: [-20, 130]
        gain: -1
        delay: 20.3s
        lead: 21.3s
        lag: 25s
