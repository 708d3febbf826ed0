// Kills a relay in the middle of updates, again and again.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { parseTrust, serializeTrust } from '../../verifier/trust.js';
import { startDaemon } from './cli.js';
import { directoryUser } from './directory.js';
import { rejectionOf } from './errors.js';
import { trust } from './proofs.js';

export async function survivesKills(scratch, kills, ...flags) {
  const data = scratch.folder();
  const admit = scratch.file('admit.json', serializeTrust(trust));
  const link = `unix:${join(data, 'no-enclave')}`;
  const confirmed = [];
  let states = [];
  let config;
  for (let round = 0; round <= kills; round++) {
    const args = ['relay', `--enclave=${link}`, `--trust=${admit}`, `--data=${data}`, '--port=0'];
    const relay = await startDaemon([...args, ...flags]);
    onTestFinished(() => relay.stop('SIGKILL'));
    config ??= parseTrust(readFileSync(join(data, 'trust.json'))).directory;
    const token = readFileSync(join(data, 'admin.token'), 'utf8').trim();
    const newUser = () => directoryUser(relay.url, config, token);

    // Every head that was shown before the kill is a prefix of the log after it.
    for (const state of states) {
      await Object.assign(newUser(), { state: { ...state, labels: [] } }).monitor();
    }
    const reader = newUser();
    for (const [label, version, value] of confirmed.splice(0)) {
      expect(await reader.text(label, version)).toBe(value);
    }
    expect((await reader.audit()).view.size).toBeGreaterThan(round * 4);
    if (round === kills) return;

    const writers = [newUser(), newUser(), newUser()];
    const write = async (user, label) => {
      for (let count = 0; ; count++) {
        const value = `${round} ${count}`;
        confirmed.push([label, (await user.put(label, value)).version, value]);
        if (confirmed.length === 5 + round) relay.stop('SIGKILL');
      }
    };
    const ends = writers.map((user, index) => rejectionOf(write(user, `label ${index}`)));
    expect(new Set(await Promise.all(ends))).toEqual(new Set(['RELAY_UNREACHABLE']));
    await relay.ended;
    states = writers.map(({ state }) => state);
  }
}
