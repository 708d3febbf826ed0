import { toHex, utf8 } from '../../protocol/bytes.js';
import * as kt from '../../protocol/kt/index.js';
import { logRoot } from '../../protocol/kt/log-tree.js';
import { jsonFile, seeded, type VectorFiles } from './seeds.js';

const START = Date.UTC(2026, 0);
const STEP_MS = 300;
const MODES = ['contactMonitoring', 'thirdPartyManagement', 'thirdPartyAuditing'] as const;

type Mode = (typeof MODES)[number];
type Keys = Record<'signatureKey' | 'vrfKey' | 'thirdPartyKey', Uint8Array>;

function configure(suite: kt.CipherSuite, mode: Mode, keys: Keys): kt.Configuration {
  const { publicKey } = suite.signer(keys.thirdPartyKey);
  const common = {
    suite,
    signaturePublicKey: suite.signer(keys.signatureKey).publicKey,
    vrfPublicKey: suite.vrf.prover(keys.vrfKey).publicKey,
    maxAhead: 1000,
    maxBehind: 5000,
    reasonableMonitoringWindow: 1000,
    maximumLifetime: 60_000,
  };
  if (mode === 'contactMonitoring') return { mode, ...common };
  if (mode === 'thirdPartyManagement') return { mode, leafPublicKey: publicKey, ...common };
  return { mode, maxAuditorLag: 1000, auditorStartPos: 0, auditorPublicKey: publicKey, ...common };
}

/** Writes down each message that passes. */
function recording(
  { config, transport, clock }: kt.Connection,
  exchanges: object[],
): kt.Connection {
  const tap =
    <In, Out>(
      type: string,
      send: (request: In) => Promise<Out>,
      ins: kt.Codec<In>,
      outs: kt.Codec<Out>,
    ) =>
    async (message: In) => {
      const reply = await send(message);
      const [request, response] = [kt.encode(ins, message), kt.encode(outs, reply)].map(toHex);
      exchanges.push({ type, now: clock(), request, response });
      return reply;
    };
  const search = tap('search', transport.search, kt.SearchRequest, kt.SearchResponse(config));
  const update = tap('update', transport.update, kt.UpdateRequest, kt.UpdateResponse(config));
  const monitor = tap('monitor', transport.monitor, kt.MonitorRequest, kt.MonitorResponse(config));
  return { config, clock, transport: { search, update, monitor } };
}

/** One user makes two versions of a label, reads the first, and monitors. */
async function transcript(suite: kt.CipherSuite, mode: Mode): Promise<object> {
  const key = (name: string) => suite.generateKey((length) => seeded(`kt ${name} key`, length));
  const keys = { signatureKey: key('signature'), vrfKey: key('VRF'), thirdPartyKey: key('third') };
  const config = configure(suite, mode, keys);
  let now = START;
  let openings = 0;
  const clock = () => now;
  const random = (length: number) => seeded(`kt opening ${openings++}`, length);
  const log = kt.openLog({ config, ...keys, store: kt.memoryStore(), clock, random });
  const operator = { config, leafKey: keys.thirdPartyKey, manager: kt.managerService(log) };
  const transport =
    mode === 'thirdPartyManagement'
      ? kt.serviceOperator({ ...operator, store: kt.memoryStore() })
      : kt.logService(log);
  const exchanges: object[] = [];
  const connection = recording({ config, transport, clock }, exchanges);

  const audit = async () => kt.auditPage(config, kt.NEW_AUDITOR, await kt.proveAudit(log, 0));
  async function idle(entries: number): Promise<void> {
    for (let count = 0; count < entries; count++, now += STEP_MS) await kt.append(log, []);
    if (mode !== 'thirdPartyAuditing') return;
    const audited = (await audit()).at(-1) as kt.AuditorState;
    const signer = suite.signer(keys.thirdPartyKey);
    await kt.acceptAuditorHead(log, kt.signAuditorHead(config, audited, signer));
  }

  const label = utf8('alice');
  await idle(2);
  let { state } = await kt.updateLabel(connection, kt.NEW_USER, label, utf8('zero'));
  await idle(1);
  ({ state } = await kt.updateLabel(connection, state, label, utf8('one')));
  await idle(6);
  ({ state } = await kt.searchLabel(connection, state, label, 0));
  await kt.monitorLabels(connection, state);
  return {
    secretKeys: Object.fromEntries(Object.entries(keys).map(([name, each]) => [name, toHex(each)])),
    configuration: kt.configurationToJson(config),
    encodedConfiguration: toHex(kt.encodeConfiguration(config)),
    entries: (await kt.proveAudit(log, 0)).updates.map((each) =>
      toHex(kt.encode(kt.AuditorUpdate, each)),
    ),
    roots: (await audit()).map(({ prefixRoot, view }) => ({
      prefixTree: toHex(prefixRoot),
      logTree: toHex(logRoot(view)),
    })),
    exchanges,
  };
}

export async function ktVectors(): Promise<VectorFiles> {
  const files: VectorFiles = {};
  for (const suite of kt.CIPHER_SUITES) {
    for (const mode of MODES) {
      files[`kt/${suite.name}-${mode}.json`] = jsonFile(await transcript(suite, mode));
    }
  }
  return files;
}
