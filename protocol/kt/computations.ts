// "Cryptographic Computations": the bytes that are signed, committed to and fed to the VRF.
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { concat, fromHex } from '../bytes.js';
import { type Configuration, encodeConfiguration } from './config.js';
import { UpdateValue } from './messages.js';
import { HASH_LENGTH, Label, Opening, Value } from './structures.js';
import { encode, uint32, uint64 } from './tls.js';

const Kc = fromHex('d821f8790d97709796b4d7903357c3f5');

export function commit(
  config: Configuration,
  opening: Uint8Array,
  label: Uint8Array,
  update: UpdateValue,
): Uint8Array {
  const value = encode(UpdateValue(config), update);
  return hmac(sha256, Kc, concat(encode(Opening, opening), encode(Label, label), value));
}

export function vrfInput(label: Uint8Array, version: number): Uint8Array {
  return concat(encode(Label, label), encode(uint32, version));
}

/** The Ed25519 suite truncates its VRF's 64-byte output. */
export function toSearchKey(vrfOutput: Uint8Array): Uint8Array {
  return vrfOutput.slice(0, HASH_LENGTH);
}

export function updateTbs(label: Uint8Array, version: number, value: Uint8Array): Uint8Array {
  return concat(encode(Label, label), encode(uint32, version), encode(Value, value));
}

/** True unless the log has a manager and `update` lacks the Service Operator's signature. */
export function isAuthorized(
  config: Configuration,
  label: Uint8Array,
  version: number,
  { prefix, value }: UpdateValue,
): boolean {
  if (config.mode !== 'thirdPartyManagement') return true;
  const tbs = updateTbs(label, version, value);
  return prefix !== undefined && config.suite.verify(prefix, tbs, config.leafPublicKey);
}

export function treeHeadTbs(config: Configuration, treeSize: number, root: Uint8Array): Uint8Array {
  return concat(encodeConfiguration(config), encode(uint64, treeSize), root);
}

export function auditorTreeHeadTbs(
  config: Configuration,
  { timestamp, treeSize }: { timestamp: number; treeSize: number },
  root: Uint8Array,
): Uint8Array {
  const numbers = [encode(uint64, timestamp), encode(uint64, treeSize)];
  return concat(encodeConfiguration(config), ...numbers, root);
}
