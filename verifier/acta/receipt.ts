// One receipt from any issuer, in either shape (section 6.6).
import {
  type ActaPayload,
  issuedAt,
  parseCommonFields,
  verifyEnvelope,
} from '../../protocol/acta/envelope.js';
import { type FlatReceipt, isFlat, parseFlat, signersOfFlat } from '../../protocol/acta/flat.js';
import { type ActaKey, checkWindow, describeWindow } from '../../protocol/acta/keys.js';
import { InputError } from '../../protocol/errors.js';
import { isJsonObject, type JsonObject } from '../../protocol/json.js';

export interface Receipt {
  /** As it was sent, which is what a link hashes. */
  whole: JsonObject;
  /** What the signature covers. */
  payload: JsonObject;
  /** The part of that in which a link belongs. */
  linked: { payload: JsonObject };
  /** The names of the members that it does not cover. */
  unsigned: string[];
  /** Gives the one of `keys` that signed it. */
  verify(keys: readonly ActaKey[]): ActaKey;
}

export function parseActaReceipt(value: unknown): Receipt {
  if (isFlat(value)) return flatReceipt(parseFlat(value));
  const envelope = parseCommonFields(value);
  const { payload, signature, ...outside } = envelope;
  const { alg: _alg, kid: _kid, sig: _sig, ...beside } = signature;
  return {
    whole: envelope,
    payload,
    linked: envelope,
    unsigned: Object.keys({ ...outside, ...beside }),
    verify: (keys) => verifyEnvelope(envelope, keys),
  };
}

function flatReceipt(whole: FlatReceipt): Receipt {
  const { signature: _, ...payload } = whole;
  // Some issuers keep the shape's own members at the top, and the rest under `payload`.
  const inner = payload.previousReceiptHash === undefined ? payload.payload : undefined;
  return {
    whole,
    payload,
    linked: { payload: isJsonObject(inner) ? inner : payload },
    unsigned: [],
    verify(keys) {
      const signers = signersOfFlat(whole, keys);
      for (const key of signers.filter((each) => describeWindow(each) !== '')) {
        checkWindow(key, issuedAt(dated({ payload }, "its key's window")));
      }
      return signers[0] as ActaKey;
    },
  };
}

/** A flat receipt may have no time, and then a check that needs one cannot run (section 5.5). */
export function dated(
  { payload }: { payload: JsonObject },
  check: string,
): { payload: ActaPayload } {
  const receipt = { payload: payload as ActaPayload };
  if (typeof payload.issued_at === 'string' && !Number.isNaN(issuedAt(receipt))) return receipt;
  const problem = `the receipt has no valid issued_at, so ${check} cannot be applied`;
  throw new InputError('ACTA_UNDATED', problem);
}
