import { describe, expect, it } from 'vitest';
import { VENDOR_ROOTS } from '../../verifier/evidence/roots.js';
import { parseTrust, serializeTrust } from '../../verifier/trust.js';

const REGISTER = 'ab'.repeat(48);
const ZERO = '00'.repeat(48);
const DIGEST = `sha256:${'cd'.repeat(32)}`;
const PINS = {
  nitro: { pcr0: REGISTER },
  tdx: { mrtd: REGISTER, rtmr2: REGISTER },
  'confidential-space': { image_digest: DIGEST },
};

const file = (platforms, more) =>
  JSON.stringify({ version: 1, platforms, models: ['11'.repeat(32)], ...more });
const one = (name, changes) => file({ [name]: { measurements: [PINS[name]], ...changes } });

function expectInvalid(text, reason) {
  expect(() => parseTrust(text)).toThrow(
    expect.objectContaining({ code: 'TRUST_INVALID', message: expect.stringContaining(reason) }),
  );
}

describe.each(Object.keys(PINS))('the %s section of a trust file', (name) => {
  it("defaults to the vendor's root and the strictest policy", () => {
    expect(parseTrust(one(name)).platforms).toEqual({
      [name]: {
        roots: [VENDOR_ROOTS[name]],
        simulated: false,
        allowDebug: false,
        measurements: [PINS[name]],
      },
    });
  });

  it.each([
    [{ measurements: undefined }, 'measurements" is missing'],
    [{ measurements: [] }, 'pins no measurement'],
    [{ measurements: [{}] }, 'pins no measurement'],
    [{ measurements: [PINS[name], {}] }, 'pins no measurement'],
    [{ measurements: [[]] }, 'expected an object'],
    [{ measurements: [{ ...PINS[name], prc0: REGISTER }] }, 'prc0'],
    [{ measurements: [{ ...PINS[name], constructor: REGISTER }] }, 'constructor'],
    [{ alowDebug: false }, `unknown field "platforms.${name}.alowDebug"`],
    [{ allowDebug: 'false' }, 'allowDebug'],
    [{ roots: [] }, 'names no root'],
    [{ roots: ['22'.repeat(32)] }, 'needs "simulated": true'],
  ])('refuses %j', (changes, reason) => expectInvalid(one(name, changes), reason));

  it("refuses another platform's measurement, and another vendor's root", () => {
    for (const other of Object.keys(PINS).filter((key) => key !== name)) {
      expectInvalid(one(name, { measurements: [PINS[other]] }), 'expected');
      expectInvalid(one(name, { roots: [VENDOR_ROOTS[other]] }), 'simulated');
    }
  });
});

describe('a trust file', () => {
  it.each([
    ['no platform', file({}), 'pins no measurement'],
    ['a misspelt platform', file({ nitor: {} }), 'unknown field "platforms.nitor"'],
    ['a misspelt key', file({ nitro: { measurements: [PINS.nitro] } }, { logkeys: [] }), 'logkeys'],
    ['no model', file({ nitro: { measurements: [PINS.nitro] } }, { models: [] }), 'pins no model'],
    ['a later version', file({}, { version: 2 }), 'upgrade Airlock'],
    ['a repeated key', one('nitro').replace('{', '{"models":[],'), 'repeated member'],
    ['a short register', one('nitro', { measurements: [{ pcr0: 'ab' }] }), 'expected 48 bytes'],
    ['a register twice', one('tdx', { measurements: [{ mrtd: REGISTER, MRTD: ZERO }] }), 'twice'],
    ['only zero PCRs', one('nitro', { measurements: [{ pcr8: ZERO }] }), 'all zero'],
    ['only zero RTMRs', one('tdx', { measurements: [{ rtmr3: ZERO }], allowDebug: true }), 'zero'],
    ['Revoked allowed', one('tdx', { allowTcb: ['Revoked'] }), 'expected one of'],
    ['a TCB status on Nitro', one('nitro', { allowTcb: ['OutOfDate'] }), 'unknown field'],
    [
      'a tag for a digest',
      one('confidential-space', { measurements: [{ image_digest: 'v1' }] }),
      'sha256:',
    ],
  ])('is invalid with %s', (_, text, reason) => expectInvalid(text, reason));

  it('reads registers as tools print them', () => {
    const trust = parseTrust(one('tdx', { measurements: [{ MRTD: `0x${'AB'.repeat(48)}` }] }));
    expect(trust.platforms.tdx.measurements).toEqual([{ mrtd: REGISTER }]);
  });

  it('survives being written and read', () => {
    const trust = parseTrust(
      file({
        nitro: { measurements: [PINS.nitro], roots: ['22'.repeat(32)], simulated: true },
        tdx: { measurements: [PINS.tdx], allowTcb: ['OutOfDate'], minTcbEvaluation: 18 },
        'confidential-space': {
          measurements: [{ image_digest: DIGEST }],
          allowEnvOverride: ['TZ'],
        },
      }),
    );
    expect(trust.platforms.tdx).toMatchObject({ allowTcb: ['OutOfDate'], minTcbEvaluation: 18 });
    expect(parseTrust(serializeTrust(trust))).toEqual(trust);
  });
});
