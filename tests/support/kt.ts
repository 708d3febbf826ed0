// A Key Transparency log in memory, with a clock that the test moves.
import { createHash } from 'node:crypto';
import { toHex, utf8 } from '../../protocol/bytes.js';
import * as kt from '../../protocol/kt/index.js';

export const MODES = ['contactMonitoring', 'thirdPartyManagement', 'thirdPartyAuditing'];
export const START = 1_700_000_000_000;

export function seededBytes(seed) {
  let counter = 0;
  return (length) =>
    new Uint8Array(
      createHash('shake256', { outputLength: length }).update(`${seed} ${counter++}`).digest(),
    );
}

export function remember(compute) {
  const known = new Map();
  return (...args) => {
    const name = args.map(toHex).join();
    if (!known.has(name)) known.set(name, compute(...args));
    return known.get(name);
  };
}

/** The same suite, computing each answer once: curve arithmetic is most of these tests' time. */
const quick = (suite) => ({
  ...suite,
  signer: remember(suite.signer),
  verify: remember(suite.verify),
  vrf: {
    ...suite.vrf,
    verify: remember(suite.vrf.verify),
    prover: remember((key) => {
      const { publicKey, hash, prove } = suite.vrf.prover(key);
      return { publicKey, hash: remember(hash), prove: remember(prove) };
    }),
  },
});
export const [P256, ED25519] = kt.CIPHER_SUITES.map(quick);

export function keysAndConfig({ suite = ED25519, mode = MODES[0], ...settings } = {}) {
  const random = seededBytes('keys');
  const [signatureKey, vrfKey, thirdKey] = [1, 2, 3].map(() => suite.generateKey(random));
  const third = suite.signer(thirdKey).publicKey;
  const config = {
    suite,
    mode,
    signaturePublicKey: suite.signer(signatureKey).publicKey,
    vrfPublicKey: suite.vrf.prover(vrfKey).publicKey,
    ...(mode === 'thirdPartyManagement' && { leafPublicKey: third }),
    ...(mode === 'thirdPartyAuditing' && {
      maxAuditorLag: 5000,
      auditorStartPos: 0,
      auditorPublicKey: third,
    }),
    maxAhead: 1000,
    maxBehind: 10_000,
    reasonableMonitoringWindow: 1000,
    ...settings,
  };
  return { config, signatureKey, vrfKey, thirdKey };
}

export const overWire = (codec, value) => kt.decode(codec, kt.encode(codec, value), 'a message');

/** Sends every message through its encoding. */
function wired(config, service) {
  const call = (name, request, response) => async (message, size) =>
    overWire(response(config), await service[name](overWire(request, message), size));
  return {
    search: call('search', kt.SearchRequest, kt.SearchResponse),
    update: call('update', kt.UpdateRequest, kt.UpdateResponse),
    monitor: call('monitor', kt.MonitorRequest, kt.MonitorResponse),
  };
}

export async function makeWorld(settings = {}) {
  const { config, thirdKey, ...keys } = keysAndConfig(settings);
  const time = { now: START };
  const clock = () => time.now;
  const store = kt.memoryStore();
  const log = kt.openLog({ config, ...keys, store, clock, random: seededBytes('openings') });
  const manager = kt.managerService(log);
  const service =
    config.mode === 'thirdPartyManagement'
      ? kt.serviceOperator({ config, leafKey: thirdKey, store: kt.memoryStore(), manager })
      : kt.logService(log);
  const connection = { config, clock, transport: wired(config, service) };
  const world = {
    config,
    thirdKey,
    time,
    log,
    manager,
    connection,
    auditor: kt.NEW_AUDITOR,
    /** Lets the auditor catch up, in the mode that has one. */
    async audit() {
      if (config.mode !== 'thirdPartyAuditing') return;
      const page = overWire(kt.AuditPage, await kt.proveAudit(log, world.auditor.view.size));
      world.auditor = kt.auditPage(config, world.auditor, page).at(-1) ?? world.auditor;
      const signer = config.suite.signer(thirdKey);
      if (world.auditor.view.size < config.auditorStartPos) return;
      await kt.acceptAuditorHead(log, kt.signAuditorHead(config, world.auditor, signer));
    },
    /** Adds an empty entry after `elapsed` milliseconds. */
    async tick(elapsed = 0) {
      time.now += elapsed;
      await kt.append(log, []);
      await world.audit();
    },
    async put(label, value, state = kt.NEW_USER) {
      const result = await kt.updateLabel(connection, state, utf8(label), utf8(value));
      await world.audit();
      return result;
    },
    get: (label, state = kt.NEW_USER, version = undefined) =>
      kt.searchLabel(connection, state, utf8(label), version),
    monitor: (state) => kt.monitorLabels(connection, state),
  };
  await world.tick();
  return world;
}
