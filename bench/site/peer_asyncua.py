"""The same job on asyncua's public interface: a handler, numpy, and one batched write a scan.

python peer_asyncua.py URL LOOPS SCAN_MS FOLDER plain|encrypted. It answers each line on stdin with
the number of scans that were due, and of those that started within 5 ms of their time.
"""

import asyncio
import gc
import json
import os
import sys
import threading
import time

import numpy as np
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties

INPUTS = ("PV", "SP", "OP", "FEED", "OUT", "MODE", "AUTO")
OUTPUTS = {"REMOTE_IN": "Double", "ERF": "Float", "BEAT": "UInt16"}
DELAY, LEAD, LAG, PROBES = 20.0, 2.0, 2.5, 20
counts = {"due": 0, "prompt": 0}


class Inputs:
    def __init__(self, nodes):
        self.values = np.full(len(nodes), 50.0)
        self._places = {node.nodeid: place for place, node in enumerate(nodes)}

    def datachange_notification(self, node, value, data):
        if data.monitored_item.Value.StatusCode.is_good():
            self.values[self._places[node.nodeid]] = value


async def run(client, loops, scan):
    namespace = await client.get_namespace_index("urn:site")

    def node(loop, tag):
        return ua.NodeId(f"L{loop:05}.{tag}", namespace)

    nodes = [client.get_node(node(loop, tag)) for tag in INPUTS for loop in range(loops)]
    inputs = Inputs(nodes)
    subscription = await client.create_subscription(1000 * scan / 2, inputs)
    for at in range(0, len(nodes), 1000):
        part = nodes[at : at + 1000]
        await subscription.subscribe_data_change(
            part, queuesize=1, sampling_interval=1000 * scan / 2
        )
    _, _, pid, feed, _, mode, auto = inputs.values.reshape(len(INPUTS), loops)
    writes = [
        ua.WriteValue(node(loop, tag), ua.AttributeIds.Value, Value=zero(kind))
        for tag, kind in OUTPUTS.items()
        for loop in range(loops)
    ]
    gc.freeze()

    history, lagged = np.zeros((round(DELAY / scan) + 1, loops)), np.zeros(loops)
    start, slot, turn = time.monotonic(), 0, 0
    while True:
        last, slot = slot, max(slot + 1, int((time.monotonic() - start) / scan))
        await asyncio.sleep(start + slot * scan - time.monotonic())
        counts["due"] += slot - last
        counts["prompt"] += time.monotonic() - start - slot * scan <= 0.005

        turn += 1
        history[turn % len(history)] = feed - 50
        delayed = np.where(np.arange(loops) < PROBES, feed - 50, history[(turn + 1) % len(history)])
        lagged -= np.expm1(-scan / LAG) * (delayed - lagged)
        trim = (lagged + LEAD / LAG * (delayed - lagged)) * (mode == 2) * auto
        output = np.clip(pid + trim, 0, 100)
        values = [*output.tolist(), *(output - trim).tolist(), *[turn % 65535 + 1] * loops]
        for write, value in zip(writes, values, strict=True):
            write.Value.Value.Value = value
        for at in range(0, len(writes), 10_000):
            for status in await client.uaclient.write(ua.WriteParameters(writes[at : at + 10_000])):
                status.check()


def zero(kind):
    return ua.DataValue(ua.Variant(0, ua.VariantType[kind]), StatusCode=None)


def answer():
    for _ in sys.stdin:
        print(f"@{json.dumps(counts)}", flush=True)
    os._exit(0)


async def main(url, loops, milliseconds, folder, security):
    client = Client(url, timeout=60, watchdog_intervall=60)
    if security == "encrypted":
        client.application_uri = "urn:bench"
        key = CertProperties(f"{folder}/pki/ffgate.key", extension="pem")
        await client.set_security(SecurityPolicyBasic256Sha256, f"{folder}/pki/ffgate.der", key)
    async with client:
        await run(client, int(loops), float(milliseconds) / 1000)


if __name__ == "__main__":
    threading.Thread(target=answer, daemon=True).start()
    asyncio.run(main(*sys.argv[1:]))
