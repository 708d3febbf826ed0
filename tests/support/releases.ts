// Two builds of the enclave behind one relay, whose trust file names only a release key.
import { toHex } from '../../protocol/bytes.js';
import { parseTrust, serializeTrust } from '../../verifier/trust.js';
import { testEnclave, testHardware } from './stack.js';

export async function twoBuilds() {
  const hardware = testHardware();
  const pcrs = new Map([...hardware.pcrs, [0, new Uint8Array(48).fill(9)]]);
  return Promise.all([testEnclave({ hardware }), testEnclave({ hardware: { ...hardware, pcrs } })]);
}

/** The enclave's trust file, with a release key in place of its measurements and models. */
export function followingReleases({ trust }, jwk) {
  const { platforms, models: _, ...rest } = JSON.parse(serializeTrust(trust));
  const { measurements: __, ...nitro } = platforms.nitro;
  return parseTrust(JSON.stringify({ ...rest, platforms: { nitro }, releaseKeys: [jwk] }));
}

export const releaseOf = (name, { trust }, changes = {}) => ({
  name,
  measurements: { nitro: trust.platforms.nitro.measurements },
  models: trust.models.map(toHex),
  revoked: false,
  ...changes,
});
