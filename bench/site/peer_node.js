// The same job on node-opcua's client: node peer_node.js URL LOOPS SCAN_MS FOLDER plain|encrypted.
// Like peer_asyncua.py, it answers each line on stdin with its counts.
const readline = require("node:readline");
const opcua = require("node-opcua");

const [url, loops, scan, folder] = [process.argv[2], +process.argv[3], +process.argv[4], process.argv[5]];
const secure = process.argv[6] === "encrypted";
const INPUTS = ["PV", "SP", "OP", "FEED", "OUT", "MODE", "AUTO"];
const OUTPUTS = { REMOTE_IN: "Double", ERF: "Float", BEAT: "UInt16" };
const [DELAY, LEAD, LAG, PROBES] = [20_000, 2000, 2500, 20];
const counts = { due: 0, prompt: 0 };
const chunks = (list, size) =>
  Array.from({ length: Math.ceil(list.length / size) }, (_, i) => list.slice(i * size, (i + 1) * size));

async function main() {
  const client = opcua.OPCUAClient.create({
    endpointMustExist: false,
    securityPolicy: opcua.SecurityPolicy[secure ? "Basic256Sha256" : "None"],
    securityMode: opcua.MessageSecurityMode[secure ? "SignAndEncrypt" : "None"],
    clientCertificateManager: new opcua.OPCUACertificateManager({
      rootFolder: `${folder}/node`, automaticallyAcceptUnknownCertificate: true,
    }),
  });
  await client.connect(url);
  const session = await client.createSession();
  const namespace = (await session.readNamespaceArray()).indexOf("urn:site");
  const node = (loop, tag) => opcua.coerceNodeId(`ns=${namespace};s=L${String(loop).padStart(5, "0")}.${tag}`);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: scan / 2, requestedMaxKeepAliveCount: 10,
    requestedLifetimeCount: 1000, maxNotificationsPerPublish: 0, publishingEnabled: true,
  });
  const all = Array.from({ length: loops }, (_, loop) => loop);
  const inputs = {};
  for (const tag of INPUTS) {
    const values = (inputs[tag] = new Float64Array(loops).fill(50));
    const group = await subscription.monitorItems(
      all.map((loop) => ({ nodeId: node(loop, tag), attributeId: opcua.AttributeIds.Value })),
      { samplingInterval: scan / 2, queueSize: 1, discardOldest: true },
      opcua.TimestampsToReturn.Neither,
    );
    group.on("changed", (_, data, loop) => { if (data.statusCode.isGood()) values[loop] = +data.value.value; });
  }
  const writes = all.flatMap((loop) => Object.entries(OUTPUTS).map(([tag, dataType]) => new opcua.WriteValue({
    nodeId: node(loop, tag), attributeId: opcua.AttributeIds.Value, value: { value: { dataType, value: 0 } },
  })));
  const calls = chunks(writes, 9999);

  const history = Array.from({ length: Math.round(DELAY / scan) + 1 }, () => new Float64Array(loops));
  const lagged = new Float64Array(loops);
  const weight = 1 - Math.exp(-scan / LAG);
  const start = performance.now();
  for (let slot = 0, turn = 0; ; turn++) {
    const next = Math.max(slot + 1, Math.floor((performance.now() - start) / scan));
    await new Promise((wake) => setTimeout(wake, start + next * scan - performance.now()));
    counts.due += next - slot;
    counts.prompt += performance.now() - start - next * scan <= 5;
    slot = next;

    const [newest, oldest] = [history[turn % history.length], history[(turn + 1) % history.length]];
    for (let loop = 0; loop < loops; loop++) {
      newest[loop] = inputs.FEED[loop] - 50;
      const delayed = (loop < PROBES ? newest : oldest)[loop];
      lagged[loop] += weight * (delayed - lagged[loop]);
      const live = inputs.MODE[loop] === 2 && inputs.AUTO[loop];
      const trim = live ? lagged[loop] + (LEAD / LAG) * (delayed - lagged[loop]) : 0;
      const output = Math.min(Math.max(inputs.OP[loop] + trim, 0), 100);
      writes[3 * loop].value.value.value = output;
      writes[3 * loop + 1].value.value.value = output - trim;
      writes[3 * loop + 2].value.value.value = (turn % 65535) + 1;
    }
    for (const call of calls) {
      if (!(await session.write(call)).every((status) => status.isGood())) throw new Error("a write was refused");
    }
  }
}

readline.createInterface({ input: process.stdin })
  .on("line", () => console.log(`@${JSON.stringify(counts)}`))
  .on("close", () => process.exit());
main();
