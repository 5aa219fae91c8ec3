"""ffgate's config for the tags of server.js."""

PROBES = 20  # loops with no dead time, so that a disturbance shows in the next write

_LOOP = """\
  L{n:05}:
    wiring: actuator
    tags:
      pv: {tag}.PV
      setpoint: {tag}.SP
      pid_output: {tag}.OP
      readback: {tag}.OUT
      remote: {{node: {tag}.MODE, equals: 2}}
      auto: {tag}.AUTO
      output: {tag}.REMOTE_IN
      reset_feedback: {tag}.ERF
      heartbeat: {tag}.BEAT
    limits: {{low: 0, high: 100}}
    feedforward:
      feed:
        input: {tag}.FEED
        gain: 1
        delay: {delay:g}s
        lead: 2s
        lag: 2.5s
"""
_ENCRYPTED = (
    "{policy: Basic256Sha256, certificate: pki/ffgate.der, key: pki/ffgate.key, trust: pki/trusted}"
)


def write_config(folder, loops, scan, *, port=4840, encrypted=False, last_delay=None):
    delays = [0 if n < PROBES else 15 + n % 101 / 10 for n in range(loops)]
    delays[-1] = last_delay or delays[-1]
    path = folder / "site.yaml"
    path.write_text(
        f"version: 1\nscan: {scan:g}s\nhttp: 127.0.0.1:0\n"
        f"server:\n  url: opc.tcp://127.0.0.1:{port}\n  timeout: 20s\n"
        f"  security: {_ENCRYPTED if encrypted else 'none'}\nloops:\n"
        + "".join(
            _LOOP.format(n=n, tag=f"nsu=urn:site;s=L{n:05}", delay=delay)
            for n, delay in enumerate(delays)
        )
    )
    return path
