import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { airlock, airlockJson } from '../support/cli.js';
import { dataPath, describeWithData } from '../support/data.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();

describeWithData('airlock acta verify', () => {
  const options = { cwd: dataPath('acta/chain-link') };

  it.each([
    ['linked.json --jwks jwks.json --previous genesis.json', 0, null],
    ['genesis.json --jwks jwks.json --max-age 60', 1, 'ACTA_STALE'],
    ['sha3-256-link.json --jwks jwks.json', 2, 'UNSUPPORTED_ALGORITHM'],
    ['genesis.json', 2, 'USAGE'],
  ])('%s exits with %i', async (line, status, code) => {
    const result = await airlockJson(['acta', 'verify', ...line.split(' ')], options);
    expect(result).toMatchObject({ status, code, ok: status === 0 });
  });
});

it('signs a chain with a commitment, and discloses one field', async () => {
  const cwd = scratch.folder();
  const acta = (line, input) => airlock(['acta', ...line.split(' ')], { cwd, input });
  const save = (name, { stdout }) => appendFileSync(join(cwd, name), stdout);
  const payload = JSON.stringify({ type: 'example:visit', who: 'alice', where: 'vault' });
  writeFileSync(join(cwd, 'chain'), '');

  save('jwks', await acta('keygen key --alg ML-DSA-65'));
  const key = readFileSync(join(cwd, 'key'), 'utf8');
  expect((await acta('keygen key')).status).toBe(2);
  expect(readFileSync(join(cwd, 'key'), 'utf8')).toBe(key);
  expect(statSync(join(cwd, 'key')).mode & 0o077).toBe(0);

  const sign = 'sign - --key key --previous chain';
  save('chain', await acta(sign, payload));
  const second = await acta(`${sign} --commit who,where --disclosures secrets`, payload);
  save('chain', second);
  expect(second.stdout).not.toMatch(/alice|vault/);
  expect((await acta('verify-chain chain --jwks jwks')).stdout).toMatch(/^Verified.*of 2 /s);
  const twice = await acta('verify-chain chain chain --jwks jwks --sequence');
  expect(twice.stdout).toMatch(/^Verified.*begin at envelopes: 1, 3/s);

  save('shown', await acta('disclose - --field who --disclosures secrets', second.stdout));
  expect(readFileSync(join(cwd, 'shown'), 'utf8')).not.toContain('vault');
  const { stdout } = await acta('verify - --jwks jwks --disclosure shown --json', second.stdout);
  expect(JSON.parse(stdout)).toMatchObject({ disclosed: { who: 'alice' }, keySource: 'jwks' });
});
