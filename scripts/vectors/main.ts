import { join } from 'node:path';
import { replaceFile } from '../../host/files.js';
import { allVectors } from './all.js';

for (const [name, text] of Object.entries(await allVectors())) {
  await replaceFile(join('vectors', name), text);
  console.log(`vectors/${name}`);
}
